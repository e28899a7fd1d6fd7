"use strict";
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
let link, bounds, playing = null, cursors = [];

function shape(name, attributes, text) {
  const node = document.createElementNS($("map").namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  if (text !== undefined) node.textContent = text;
  return node;
}

function element(name, properties, ...children) {
  const node = Object.assign(document.createElement(name), properties);
  node.append(...children);
  return node;
}

function fill(id, nodes) {
  const fragment = document.createDocumentFragment();
  for (const node of nodes) fragment.append(node);
  $(id).replaceChildren(fragment);
}

const colour = (id) => `hsl(${(Number(id.slice(-6).replace("-", "")) * 47) % 360} 62% 45%)`;
// SVG is drawn in single precision, so coordinates count from a point in the scene.
const origin = data.stations[0].at;
const local = (x, y) => [x - origin[0], y - origin[1]];
const points = (line) => line.map((point) => local(...point.slice(-2))).join(" ");
const circle = (x, y, r) => ({ cx: x - origin[0], cy: y - origin[1], r });

/** The rows of [starts, ends, …] that hold at a time. */
function alive(lives, time) {
  const rows = [];
  if (lives && time >= link.arrive && time <= link.leave) {
    lives[0].forEach((start, row) => start <= time && time < lives[1][row] && rows.push(row));
  }
  return rows;
}

function position(track, time) {
  const after = track.findIndex((point) => point[0] >= time);
  if (after <= 0) return track.at(after).slice(1);
  const [a, b] = [track[after - 1], track[after]];
  const share = (time - a[0]) / (b[0] - a[0]);
  return [a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])];
}

function panel({ title, note, image, cursor }) {
  const heading = element("h2", { textContent: title });
  if (note) return element("section", {}, heading, element("p", { className: "missing", textContent: note }));
  const plot = element("div", { className: "plot" }, element("img", { alt: title, src: `data:image/svg+xml;base64,${image}` }));
  if (cursor) {
    const line = element("div", { className: "cursor" });
    Object.assign(line.style, { bottom: `${100 * cursor[1]}%`, top: `${100 * (1 - cursor[3])}%` });
    cursors.push([line, cursor]);
    plot.append(line);
  }
  return element("section", {}, heading, plot);
}

function drawMap(time, station, here, los) {
  const { width, height } = $("map").getBoundingClientRect();
  const reach = 2.1 * data.vrRadius;
  const [west, south, east, north] =
    $("follow").checked && here ? [here[0] - reach, here[1] - reach, here[0] + reach, here[1] + reach] : bounds;
  const scale = Math.max(Math.min((width - 50) / (east - west), (height - 50) / (north - south)), 1e-9);
  const pixel = ([x, y]) => [width / 2 + scale * (x - (west + east) / 2), height / 2 - scale * (y - (south + north) / 2)];
  $("ground").setAttribute("transform", `translate(${pixel(origin)}) scale(${scale} ${-scale})`);
  const marks = [];
  const line = ([x1, y1], [x2, y2], rest) => marks.push(shape("line", { x1, y1, x2, y2, stroke: "#1d2733", ...rest }));
  if (here && los) line(pixel(station.at), pixel(here), { id: "los", "stroke-dasharray": "5 4" });
  for (const track of data.routes) {
    if (track[0][0] <= time && time <= track.at(-1)[0]) {
      const [cx, cy] = pixel(position(track, time));
      marks.push(shape("circle", { cx, cy, r: 3, fill: "#566272" }));
    }
  }
  for (const each of [...data.stations.filter((other) => other !== station), station]) {
    const [x, y] = pixel(each.at);
    const ink = each === station ? "#d6336c" : "#1d2733";
    if (each.boresight) line([x, y], [x + 20 * each.boresight[0], y - 20 * each.boresight[1]], { stroke: ink, "stroke-width": 2 });
    marks.push(shape("path", { d: `M${x} ${y - 8}l7 13h-14z`, fill: ink }));
    if (each === station) marks.push(shape("text", { x: x + 10, y: y + 16 }, each.name));
  }
  if (here) {
    const [cx, cy] = pixel(here);
    marks.push(shape("circle", { id: "user", cx, cy, r: 6, fill: "#d6336c", stroke: "#fff", "stroke-width": 2 }));
  }
  const decade = 10 ** Math.floor(Math.log10(120 / scale));
  const metres = decade * [5, 2, 1].find((step) => step === 1 || step * decade * scale <= 120);
  line([6, height - 6], [6 + metres * scale, height - 6], { "stroke-width": 2 });
  marks.push(shape("text", { x: 6, y: height - 12 }, `${Number(metres.toPrecision(1))} m`));
  fill("marks", marks);
}

function draw() {
  const time = Number($("time").value);
  const station = data.stations.find((each) => each.name === link.station);
  const present = link.arrive <= time && time <= link.leave;
  const [clusters, mpcs, los] = [link.clusters, link.mpcs, link.los].map((lives) => alive(lives, time));
  const [, , ids, firsts, lasts] = link.clusters ?? [];
  const active = new Set(clusters.map((row) => ids[row]));
  for (const ring of $("regions").children) ring.classList.toggle("active", active.has(ring.dataset.cluster));
  const [, , xs, ys, radii] = link.mpcs ?? [];
  fill("discs", mpcs.filter((row) => radii[row] > 0).map((row) => shape("circle", circle(xs[row], ys[row], radii[row]))));
  // Hundreds of discs must not hide the map, and a few must stand out.
  const ink = Math.min(20 / mpcs.length, 0.9);
  Object.assign($("discs").style, { fillOpacity: ink / 12, strokeOpacity: Math.max(ink, 0.1) });
  const seen = clusters.filter((row) => firsts[row] >= 0).sort((a, b) => firsts[a] - firsts[b] || lasts[a] - lasts[b]);
  $("strip").setAttribute("viewBox", `0 0 ${station.ports} ${Math.max(seen.length, 12)}`);
  fill("strip", seen.map((row, rank) => shape("rect", {
    x: firsts[row], width: lasts[row] - firsts[row] + 1, y: rank + 0.12, height: 0.76,
    fill: colour(ids[row]), "data-cluster": ids[row],
  })));
  $("last-port").textContent = `port ${station.ports - 1}`;
  const count = (rows, step) => (step > 1 ? `about ${rows.length * step}` : rows.length);
  $("status").textContent = !present ? `Present from ${link.arrive.toFixed(2)} to ${link.leave.toFixed(2)} s.`
    : !link.clusters ? "This run has no event log."
    : `${count(clusters, link.clusterStep)} clusters, ${count(mpcs, link.mpcStep)} MPCs, ${los.length ? "LOS" : "no LOS"}`;
  $("clock").textContent = `${time.toFixed(data.duration < 1 ? 4 : 2)} s`;
  for (const [line, [left, , right, , start, end]] of cursors) {
    line.hidden = time < start || time > end;
    line.style.left = `${100 * (left + ((right - left) * (time - start)) / (end - start))}%`;
  }
  drawMap(time, station, present && link.track.length ? position(link.track, time) : null, los.length > 0);
}

function choose() {
  link = data.links[$("link").selectedIndex];
  fill("regions", (link.regions ?? []).map(([id, x, y, r]) => {
    const ring = shape("circle", { ...circle(x, y, r), "data-cluster": id });
    ring.style.setProperty("--colour", colour(id));
    return ring;
  }));
  fill("routes", [
    ...data.routes.map((track) => shape("polyline", { points: points(track) })),
    shape("polyline", { points: points(link.track), class: "chosen" }),
  ]);
  bounds = [Infinity, Infinity, -Infinity, -Infinity];
  const cover = (x, y, r) => {
    bounds = [Math.min(bounds[0], x - r), Math.min(bounds[1], y - r), Math.max(bounds[2], x + r), Math.max(bounds[3], y + r)];
  };
  for (const station of data.stations) cover(...station.at, 1);
  for (const track of data.routes) for (const [, x, y] of track) cover(x, y, 1);
  for (const [, x, y] of link.track) cover(x, y, 1.5 * data.vrRadius);
  cursors = [];
  fill("link-panels", link.panels.map(panel));
  draw();
}

function play(on) {
  cancelAnimationFrame(playing);
  playing = null;
  $("play").textContent = on ? "Pause" : "Play";
  if (!on) return;
  if (Number($("time").value) >= data.duration) $("time").value = 0;
  // Real time, unless that would take under 5 seconds or over a minute.
  const speed = data.duration / Math.min(Math.max(data.duration, 5), 60);
  let before = null;
  playing = requestAnimationFrame(function step(now) {
    const time = Number($("time").value) + (speed * (now - (before ?? now))) / 1000;
    [before, $("time").value] = [now, Math.min(time, data.duration)];
    draw();
    if (time < data.duration) playing = requestAnimationFrame(step);
    else play(false);
  });
}

document.title = `${data.title} · scenario-sim`;
$("title").textContent = data.title;
$("facts").textContent = data.facts;
$("time").max = data.duration;
fill("notes", data.notes.map((textContent) => element("p", { textContent })));
fill("link", data.links.map((each) => element("option", { textContent: `${each.user} ↔ ${each.station}` })));
fill("buildings", data.buildings.map((outline) => shape("polygon", { points: points(outline) })));
fill("run-panels", data.panels.map(panel));
$("link").onchange = choose;
$("time").oninput = $("follow").onchange = window.onresize = draw;
$("play").onclick = () => play(playing === null);
choose();
