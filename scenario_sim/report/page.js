// Puts the page together, and plays it.
let view, playing = null, timed = [];

function draw() {
  const time = Number($("time").value);
  const frame = view.frames?.reduce((best, each) => (Math.abs(each.time - time) < Math.abs(best.time - time) ? each : best));
  $("clock").textContent = `${time.toFixed(data.duration < 1 ? 4 : 2)} s`;
  for (const chart of timed) chart.point(time);
  if (!$("array-panel").hidden) drawArray(view, time, frame);
  drawMap(view, time, frame);
}

function choose() {
  view = data.views[$("link").selectedIndex];
  for (const chart of timed.splice(0)) chart.destroy();
  const [own, seek] = [view.userCharts ?? [], (time) => (($("time").value = time), draw())];
  const shared = { peers: timed, span: [view.arrive, view.leave], seek };
  $("array-panel").hidden = !view.clusters?.[0].length;
  $("map-panel").parentNode.classList.toggle("narrow", !own.length && !$("array-panel").hidden);
  $("map-panel").style.gridColumn = !own.length && $("array-panel").hidden ? "1 / -1" : "";
  fill("user-panels", []);
  const array = $("array-panel");
  fill("link-panels", []);
  (own.length ? $("link-panels") : $("map-panel").parentNode).append(array);
  const height = Math.min(Math.max(460 / own.length, 92), 220);
  own.forEach((chart, row) => addChart($("user-panels"), chart, { ...shared, height: height + 18 * (row === own.length - 1), stacked: true, bare: row < own.length - 1 }));
  for (const chart of view.linkCharts ?? []) addChart($("link-panels"), chart, shared);
  drawGround(view);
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

function startPlayback() {
  $("time").max = data.duration;
  $("layer").hidden = !ground.coverage;
  fill("link", data.views.map(({ user, station }) => element("option", { textContent: station === undefined ? user : `${user} ↔ ${ground.stations[station].name}` })));
  fill("streets", ground.streets.map((line) => shape("polyline", { points: points(line) })));
  fill("buildings", ground.buildings.map((outline) => shape("polygon", { points: points(outline) })));
  $("link").onchange = choose;
  $("layer").onchange = () => (drawGround(view), draw());
  $("time").oninput = draw;
  $("play").onclick = () => play(playing === null);
  steerCamera(draw);
  choose();
  $("time").value = view.arrive;
  new ResizeObserver(() => requestAnimationFrame(draw)).observe($("map-panel"));
}

document.title = `${data.title} · scenario-sim`;
$("title").textContent = data.title;
$("facts").textContent = data.facts;
$("further").textContent = data.further ?? "";
fill("figures", (data.figures ?? []).map(([name, value]) => element("div", {}, element("b", { textContent: value }), name)));
fill("notes", (data.notes ?? []).map((textContent) => element("p", { textContent })));
for (const table of data.tables) {
  const rows = table.map((cells, row) => element("tr", {}, ...cells.map((textContent, column) => element(row && column ? "td" : "th", { textContent }))));
  $("tables").append(element("section", { className: "table" }, element("table", {}, ...rows)));
}
$("playback").hidden = !data.views;
if (data.views) startPlayback();
for (const [textContent, charts] of data.groups.filter(([, own]) => own.length)) {
  const panels = element("div", { className: "panels" });
  $("groups").append(element("h2", { className: "divider", textContent }), panels);
  for (const chart of charts) addChart(panels, chart);
}
