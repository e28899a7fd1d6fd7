// The map and the array's view. What has a size in metres lies under one transform; marks keep their size in pixels.
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const { ground } = data;
const INK = "#1d2733", RED = "#e03131", RANGE_DB = 20;
const camera = { zoom: 1, east: 0, north: 0, scale: 1, placed: "" };

function shape(name, attributes, title) {
  const node = document.createElementNS($("map").namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  if (title) node.append(Object.assign(shape("title", {}), { textContent: title }));
  return node;
}

const label = (x, y, textContent) => Object.assign(shape("text", { x, y }), { textContent });
const clusterColour = (id) => `hsl(${(Number(id.slice(-6).replace("-", "")) * 47) % 360} 62% 45%)`;
const MOST_CELLS_IN_KEY = 60;
const cellColour = (cell) => ground.stations[cell]?.colour ?? INK;
// SVG is drawn in single precision, so coordinates count from a point in the scene.
const origin = ground?.stations[0].at;
const local = (x, y) => [x - origin[0], y - origin[1]];
const points = (line) => line.map((point) => local(...point.slice(-2))).join(" ");
const circle = (x, y, r) => ({ cx: x - origin[0], cy: y - origin[1], r });
const cellAt = ({ serving }, time) => serving?.[1][serving[0].findLastIndex((since) => since <= time)] ?? -1;

function fill(id, nodes) {
  const fragment = document.createDocumentFragment();
  for (const node of nodes) fragment.append(node);
  $(id).replaceChildren(fragment);
}

function position(track, time) {
  const after = track.findIndex((point) => point[0] >= time);
  if (after <= 0) return track.at(after).slice(1);
  const [a, b] = [track[after - 1], track[after]];
  const share = (time - a[0]) / (b[0] - a[0]);
  return [a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])];
}

/** The rows of [starts, ends, …] that hold at a time. */
function alive(view, lives, time) {
  if (!lives || time < view.arrive || time > view.leave) return [];
  return lives[0].flatMap((start, row) => (start <= time && time < lives[1][row] ? [row] : []));
}

/** One line for each stay in a cell. */
function routeLines(route, chosen) {
  const { track, serving } = route;
  const edges = [track[0][0], ...(serving?.[0] ?? []).filter((time) => time > track[0][0]), Infinity];
  return edges.slice(1).map((end, at) => {
    const line = [position(track, edges[at]), ...track.filter(([time]) => edges[at] < time && time < end), position(track, end)];
    const style = serving ? `--colour: ${cellColour(cellAt(route, edges[at]))}` : "";
    return shape("polyline", { points: points(line), class: chosen ? "chosen" : "", style }, route.name);
  });
}

function drawGround(view) {
  const others = ground.routes.filter(({ name }) => name !== view.user);
  const own = { ...ground.routes.find(({ name }) => name === view.user), name: view.user, track: view.track };
  fill("routes", [...others.flatMap((route) => routeLines(route, false)), ...(own.track.length ? routeLines(own, true) : [])]);
  fill("regions", (view.regions ?? []).map(([id, x, y, r]) => {
    const look = { "data-cluster": id, style: `--colour: ${clusterColour(id)}` };
    if (!Array.isArray(x)) return shape("circle", { ...circle(x, y, r), ...look });
    const corner = (at) => { const { cx, cy } = circle(...at, 0); return `${cx},${cy}`; };
    return shape("path", { d: x.map((ring) => `M${ring.map(corner).join("L")}Z`).join(""), "fill-rule": "evenodd", ...look });
  }));
  const layer = ground.coverage && $("layer").value;
  const [west, south, east, north] = ground.coverage?.box ?? [];
  fill("coverage", !layer ? [] : [shape("image", {
    href: `data:image/png;base64,${ground.coverage[layer]}`, width: east - west, height: north - south, preserveAspectRatio: "none",
    opacity: layer === "server" ? 0.22 : 0.6, transform: `translate(${local(west, north)}) scale(1 -1)`,
  })]);
  const kinds = new Set(ground.changes.map((change) => change[3]));
  const key = [
    ["▲ site"], [own.serving ? "● user and route, in the serving cell's colour" : "● user"], ["○ handover", kinds.has("handover")],
    ["✕ failure", kinds.has("failure") || kinds.has("lost-command")], ["▽ beam failure", kinds.has("beam-failure")],
    ["shapes: cluster VRs, darker with power", Boolean(view.regions?.length)], ["lines and ◆: paths and scatterers of the strongest", Boolean(view.frames)],
    ["orange: MPC-VRs", Boolean(view.mpcs?.[4].some(Boolean))], ["dashed: LOS, red when blocked", Boolean(view.los?.[0].length)],
    ["brown: blockers", ground.blockers.length > 0], [`SINR at full load: ${ground.coverage?.range.join(" dB (purple) to ")} dB (yellow)`, layer === "sinr"],
  ];
  const entries = key.filter(([, shown]) => shown !== false).map(([textContent]) => element("span", { textContent }));
  const served = ground.routes.some((route) => route.serving);
  for (const { name, colour } of served ? ground.stations.slice(0, MOST_CELLS_IN_KEY) : []) {
    const entry = element("span", { textContent: name });
    entry.prepend(element("i", { style: `background: ${colour}` }));
    entries.push(entry);
  }
  fill("key", entries);
  camera.placed = "";
}

/** Sites and events, which move only with the camera. */
function drawFixed(view, pixel, height) {
  const marks = [];
  for (const [time, x, y, event, source, target, user] of ground.changes) {
    const d = { handover: "m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0", "beam-failure": "m-4-3h8l-4 7z" }[event] ?? "m-4-4l8 8m0-8l-8 8";
    const cells = [source, target].filter((cell) => cell >= 0).map((cell) => ground.stations[cell].name).join(" → ");
    const style = { fill: "#fff", stroke: event === "handover" ? INK : RED, "stroke-width": event === "handover" ? 1 : 2, opacity: user === view.user ? 1 : 0.45 };
    marks.push(shape("path", { d: `M${pixel([x, y])}${d}`, class: event, ...style }, `${user}: ${event} at ${time.toFixed(2)} s, ${cells}`));
  }
  const sites = new Map(ground.stations.map((each) => [each.site, pixel(each.at)]));
  for (const { name, at, boresight, colour } of ground.stations.filter((each) => each.boresight)) {
    const d = `M${pixel(at)}l${18 * boresight[0]} ${-18 * boresight[1]}`;
    marks.push(shape("path", { d, stroke: INK, "stroke-width": 6 }), shape("path", { d, stroke: colour, "stroke-width": 4 }, name));
  }
  const labelled = [];
  for (const [site, [x, y]] of sites) {
    const own = ground.stations.filter((each) => each.site === site);
    marks.push(shape("path", { d: `M${x} ${y - 8}l7 13h-14z`, stroke: INK, fill: own.length === 1 && sites.size > 1 ? own[0].colour : INK }, site));
    if (labelled.every(([a, b]) => Math.abs(a - x) > 50 || Math.abs(b - y) > 14)) marks.push(label(x + 9, y + 18, site)), labelled.push([x, y]);
  }
  const decade = 10 ** Math.floor(Math.log10(120 / camera.scale));
  const metres = decade * [5, 2, 1].find((step) => step === 1 || step * decade * camera.scale <= 120);
  marks.push(shape("path", { d: `M6 ${height - 6}h${metres * camera.scale}`, stroke: INK, "stroke-width": 2 }), label(6, height - 12, `${brief(metres)} m`));
  fill("fixed", marks);
}

function placeCamera(view, here) {
  const { width, height } = $("map").getBoundingClientRect();
  const reach = 2.1 * data.vrRadius;
  let [west, south, east, north] = $("follow").checked && here ? [here[0] - reach, here[1] - reach, here[0] + reach, here[1] + reach] : ground.box;
  for (const [, x, y] of $("follow").checked ? [] : view.track) {
    const margin = view.regions?.length ? data.vrRadius : 0;
    [west, south, east, north] = [Math.min(west, x - margin), Math.min(south, y - margin), Math.max(east, x + margin), Math.max(north, y + margin)];
  }
  const scale = (camera.scale = Math.max(camera.zoom * Math.min(width / (east - west), height / (north - south)), 1e-9));
  const pixel = ([x, y]) => [width / 2 + scale * (x - camera.east - (west + east) / 2), height / 2 - scale * (y - camera.north - (south + north) / 2)];
  const transform = `translate(${pixel(origin)}) scale(${scale} ${-scale})`;
  if (camera.placed !== transform + height) drawFixed(view, pixel, height);
  camera.placed = transform + height;
  $("ground").setAttribute("transform", transform);
  return pixel;
}

/** From 0 to 1 by each cluster's share of the power. */
function weights(frame) {
  const shares = new Map(frame?.ids.map((id, row) => [id, 1 + frame.shares[row] / RANGE_DB]));
  return (id) => shares.get(id) ?? (frame ? 0 : 0.3);
}

function drawMap(view, time, frame) {
  const here = view.arrive <= time && time <= view.leave && view.track.length ? position(view.track, time) : null;
  const [pixel, marks, station, weight] = [placeCamera(view, here), [], ground.stations[view.station], weights(frame)];
  const dot = (at, r, rest, title) => marks.push(shape("circle", { cx: pixel(at)[0], cy: pixel(at)[1], r, ...rest }, title));
  const line = (a, b, rest) => marks.push(shape("path", { d: `M${pixel(a)}L${pixel(b)}`, ...rest }));
  const active = new Set(alive(view, view.clusters, time).map((row) => view.clusters[2][row]));
  for (const ring of $("regions").children) {
    if (ring.classList.toggle("active", active.has(ring.dataset.cluster))) ring.style.setProperty("--weight", weight(ring.dataset.cluster));
  }
  const [mpcs, [, , xs, ys, radii]] = [alive(view, view.mpcs, time), view.mpcs ?? []];
  fill("discs", mpcs.filter((row) => radii[row] > 0).map((row) => shape("circle", circle(xs[row], ys[row], radii[row]))));
  // Hundreds of discs must not hide the map, and a few must stand out.
  const ink = Math.min(12 / mpcs.length, 0.9);
  Object.assign($("discs").style, { fillOpacity: ink / 12, strokeOpacity: Math.max(ink, 0.06) });
  fill("paths", (here && frame ? frame.paths : []).map(([x1, y1, x2, y2], row) => {
    const [colour, title] = [clusterColour(frame.ids[row]), `cluster ${frame.ids[row]}: ${frame.shares[row]} dB of the power`];
    for (const at of [[x1, y1], [x2, y2]]) marks.push(shape("path", { d: `M${pixel(at)}m-5 0l5-5 5 5-5 5z`, fill: colour }, title));
    return shape("polyline", { points: points([station.at, [x1, y1], [x2, y2], here]), style: `--colour: ${colour}`, opacity: 0.25 + 0.75 * weight(frame.ids[row]) }, title);
  }));
  for (const [start, end, x, y, vx, vy, width] of ground.blockers) {
    if (start <= time && time < end) dot([x + vx * (time - start), y + vy * (time - start)], Math.max((width / 2) * camera.scale, 1.8), { class: "blocker", fill: "#8a5a2b", opacity: 0.7 });
  }
  if (here && alive(view, view.los, time).length) {
    line(station.at, here, { id: "los", stroke: alive(view, view.blocked, time).length ? RED : INK, "stroke-width": 1.5, "stroke-dasharray": "5 4" });
  }
  for (const route of ground.routes.filter(({ name, track }) => name !== view.user && track[0][0] <= time && time <= track.at(-1)[0])) {
    dot(position(route.track, time), 4.5, { fill: route.serving ? cellColour(cellAt(route, time)) : "#566272", stroke: INK }, route.name);
  }
  if (here) {
    const own = ground.routes.find(({ name }) => name === view.user);
    const cell = own ? cellAt(own, time) : -1;
    if (cell >= 0 && !station) line(ground.stations[cell].at, here, { stroke: INK, "stroke-dasharray": "2 3" });
    dot(here, 7.5, { id: "user", fill: own?.serving ? cellColour(cell) : "#d6336c", stroke: INK, "stroke-width": 2.5 }, [view.user, ground.stations[cell]?.name].filter(Boolean).join(" in "));
  }
  fill("marks", marks);
}

function drawArray(view, time, frame) {
  const [clusters, [, , ids, firsts, lasts], weight] = [alive(view, view.clusters, time), view.clusters, weights(frame)];
  const seen = clusters.filter((row) => firsts[row] >= 0).sort((a, b) => firsts[a] - firsts[b] || lasts[a] - lasts[b]);
  const { ports } = ground.stations[view.station];
  const [wide, high] = view.plane?.half ?? [];
  $("strip").setAttribute("viewBox", view.plane ? `${-wide} ${-high} ${2 * wide} ${2 * high}` : `0 0 ${ports} ${Math.max(seen.length, 12)}`);
  $("strip").setAttribute("preserveAspectRatio", view.plane ? "xMidYMid" : "none");
  const parts = seen.map((row, rank) => {
    const [id, colour, title] = [ids[row], clusterColour(ids[row]), `cluster ${ids[row]}`];
    if (!view.plane) return shape("rect", { x: firsts[row], width: lasts[row] - firsts[row] + 1, y: rank + 0.12, height: 0.76, fill: colour, opacity: 0.25 + 0.75 * weight(id), "data-cluster": id }, title);
    const [left, right, bottom, top] = view.plane.shapes[id] ?? [0, 0, 0, 0];
    const style = { fill: colour, "fill-opacity": 0.03 + 0.4 * weight(id), stroke: colour, "stroke-opacity": 0.35 + 0.65 * weight(id) };
    return shape("ellipse", { cx: (left + right) / 2, cy: -(bottom + top) / 2, rx: (right - left) / 2, ry: (top - bottom) / 2, "data-cluster": id, ...style }, title);
  });
  if (view.plane) {
    const box = { x: -wide, y: -high, width: 2 * wide, height: 2 * high };
    const face = shape("svg", { ...box, viewBox: $("strip").getAttribute("viewBox") });
    face.append(...parts);
    parts.splice(0, Infinity, face, shape("rect", { ...box, fill: "none", stroke: INK }));
  }
  fill("strip", parts);
  [$("first-port").textContent, $("last-port").textContent] = view.plane ? [`The array's plane, ${(2 * wide).toPrecision(2)} × ${(2 * high).toPrecision(2)} m`, ""] : ["port 0", `port ${ports - 1}`];
  const count = (rows, step) => (step > 1 ? `about ${rows.length * step}` : rows.length);
  const sight = alive(view, view.blocked, time).length ? "LOS blocked" : alive(view, view.los, time).length ? "LOS" : "no LOS";
  $("status").textContent = time < view.arrive || time > view.leave ? `Present from ${view.arrive.toFixed(2)} to ${view.leave.toFixed(2)} s.`
    : `${count(clusters, view.clusterStep)} clusters, ${count(alive(view, view.mpcs, time), view.mpcStep)} MPCs, ${sight}`;
}

function steerCamera(redraw) {
  const zoom = (factor) => ((camera.zoom = Math.min(Math.max(camera.zoom * factor, 0.05), 1000)), redraw());
  [$("closer").onclick, $("farther").onclick] = [() => zoom(1.5), () => zoom(1 / 1.5)];
  $("map").onwheel = (event) => event.ctrlKey && (event.preventDefault(), zoom(event.deltaY < 0 ? 1.15 : 1 / 1.15));
  $("map").ondblclick = $("follow").onchange = () => (Object.assign(camera, { zoom: 1, east: 0, north: 0 }), redraw());
  $("map").onpointermove = ({ buttons, movementX, movementY }) => {
    if (!buttons) return;
    [camera.east, camera.north] = [camera.east - movementX / camera.scale, camera.north + movementY / camera.scale];
    redraw();
  };
}
