// Charts on a canvas: lines, bars, strokes and images, with a readout, zoom and the playback cursor.
function element(name, properties, ...children) {
  const node = Object.assign(document.createElement(name), properties);
  node.append(...children);
  return node;
}

function swatch(background, className = "") {
  const node = element("i", { className });
  node.style.background = background;
  return node;
}

const brief = (value) => (value == null ? "–" : String(Number(value.toPrecision(4))));
const gradient = (palette) => `linear-gradient(to right, ${palette.map((rgb) => `rgb(${rgb})`)})`;

function picture({ bytes, columns, palette }) {
  const levels = Uint8Array.from(atob(bytes), (letter) => letter.charCodeAt(0));
  const pixels = new ImageData(columns, levels.length / columns);
  levels.forEach((level, at) => {
    const place = (Math.min(level, 253.99) / 254) * (palette.length - 1);
    const [a, b] = [palette[Math.floor(place)], palette[Math.floor(place) + 1]];
    pixels.data.set([...a.map((part, k) => part + (place % 1) * (b[k] - part)), level < 255 ? 255 : 0], 4 * at);
  });
  const canvas = element("canvas", { width: pixels.width, height: pixels.height });
  canvas.getContext("2d").putImageData(pixels, 0, 0);
  return { levels, canvas };
}

function reading(chart, image, x, y) {
  if (chart.rows) {
    const own = chart.bars.filter(([row]) => Math.round(row) === Math.round(y));
    const values = own.map(([, , value, low, high, , name]) => `${name} ${brief(value)}${low === null ? "" : ` (${brief(low)} to ${brief(high)})`}`.trim());
    return own.length ? [chart.rows[Math.round(y)], ...values] : [];
  }
  const rows = [`${chart.x.label}: ${brief(x)}`];
  for (const line of chart.lines) {
    const at = line.x.findLastIndex((each) => each <= x);
    rows.push(`${line.name.split(":")[0]}: ${brief(line.y[at])}`);
  }
  if (!chart.lines.length) rows.push(`${chart.y.label}: ${brief(y)}`);
  if (image) {
    const { box: [left, bottom, right, top], range: [low, high], columns } = chart.levels;
    const [column, row] = [columns * ((x - left) / (right - left)), image.canvas.height * ((y - bottom) / (top - bottom))].map(Math.floor);
    const level = column >= 0 && column < columns ? image.levels[row * columns + column] : 255;
    if (level < 255) rows.push(`${level ? "" : "≤ "}${(low + (level / 254) * (high - low)).toFixed(1)} dB`);
  }
  return rows;
}

function logSplits(low, high) {
  const steps = high < 4 * low ? [1, 1.5, 2, 3, 4, 5, 7] : high < 1000 * low ? [1, 2, 5] : [1];
  const decades = Array.from({ length: Math.ceil(Math.log10(high / low)) + 1 }, (_, at) => 10 ** (Math.floor(Math.log10(low)) + at));
  return decades.flatMap((decade) => steps.map((step) => step * decade)).filter((each) => low <= each && each <= high);
}

/** About `count` round values. */
function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 1);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((each) => each * decade >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, at) => Number(((first + at) * step).toPrecision(9)));
}

/** From values to pixels, and back. */
function scale([low, high], [start, end], log) {
  const [there, back] = log ? [Math.log, Math.exp] : [Number, Number];
  const pixels = (end - start) / (there(high) - there(low));
  const at = (value) => start + (there(value) - there(low)) * pixels;
  return Object.assign(at, { low, high, start, end, value: (pixel) => back(there(low) + (pixel - start) / pixels) });
}

function segment(pen, x1, y1, x2, y2, strokeStyle, lineWidth) {
  Object.assign(pen, { strokeStyle, lineWidth });
  pen.stroke(new Path2D(`M${x1} ${y1}L${x2} ${y2}`));
}

const rowNames = (chart) => chart.rows.map((name) => (name.length > 24 ? `${name.slice(0, 23)}…` : name));

function drawAxes(pen, chart, x, y, { stacked, bare }) {
  Object.assign(pen, { font: "12px system-ui", fillStyle: "#566272", textAlign: "center", textBaseline: "middle" });
  for (const value of chart.x.log ? logSplits(x.low, x.high) : ticks(x.low, x.high, (x.end - x.start) / 55)) {
    segment(pen, x(value), y.start, x(value), y.end, "#eef0f3", 1);
    pen.fillText(Number(value.toPrecision(9)), x(value), y.start + 12);
  }
  if (!bare) pen.fillText(chart.x.label, (x.start + x.end) / 2, y.start + 30);
  if (!stacked && !chart.rows) {
    pen.rotate(-Math.PI / 2);
    pen.fillText(chart.y.label, -(y.start + y.end) / 2, 9);
    pen.rotate(Math.PI / 2);
  }
  pen.textAlign = "right";
  if (chart.rows) return rowNames(chart).forEach((name, row) => pen.fillText(name, x.start - 6, y(row)));
  for (const value of ticks(y.low, y.high, (y.start - y.end) / 20)) {
    segment(pen, x.start, y(value), x.end, y(value), "#eef0f3", 1);
    pen.fillText(value, x.start - 6, y(value));
  }
}

function drawLine(pen, line, x, y) {
  const path = new Path2D();
  line.y.forEach((value, at) => {
    if (value === null) return;
    const before = line.y[at - 1] ?? null;
    const [across, up] = [x(line.x[at]), y(value)];
    if (line.steps && before !== null) path.lineTo(across, y(before));
    path[before === null ? "moveTo" : "lineTo"](across, up);
    if (before === null && (line.y[at + 1] ?? null) === null) path.arc(across, up, 1.5, 0, 2 * Math.PI);
  });
  Object.assign(pen, { strokeStyle: line.colour, lineWidth: 1.4, lineJoin: "round" });
  pen.setLineDash(line.dashed ? [5, 4] : []);
  pen.stroke(path);
}

function drawData(pen, chart, image, x, y) {
  pen.clip(new Path2D(`M${x.start} ${y.start}H${x.end}V${y.end}H${x.start}z`));
  if (image) {
    const [left, bottom, right, top] = chart.levels.box;
    pen.save();
    pen.imageSmoothingEnabled = false;
    pen.transform(x(right) - x(left), 0, 0, y(top) - y(bottom), x(left), y(bottom));
    pen.drawImage(image.canvas, 0, 0, 1, 1);
    pen.restore();
  }
  for (const [x1, y1, x2, y2, colour, width] of chart.strokes) {
    segment(pen, x(x1), y1 === null ? y.start : y(y1), x(x2), y2 === null ? y.end : y(y2), colour, width);
  }
  for (const [row, height, value, low, high, colour] of chart.bars) {
    pen.fillStyle = colour;
    pen.fillRect(x(0), y(row - height / 2), x(value) - x(0), y(row + height / 2) - y(row - height / 2));
    if (low !== null) segment(pen, x(low), y(row), x(high), y(row), "#1d2733", 2);
  }
  for (const line of chart.lines) if (!line.hidden) drawLine(pen, line, x, y);
}

/** A click on a line's name hides it, or shows it again. */
function chartKey(chart, redraw) {
  const key = element("p", { className: "key" }, ...chart.key.map(([name, colour]) => element("span", {}, swatch(colour), name)));
  for (const line of chart.lines.filter(({ name }) => name !== chart.y.label)) {
    const entry = element("span", { className: "line" }, swatch(line.colour), line.name);
    entry.classList.toggle("off", Boolean(line.hidden));
    entry.onclick = () => ((line.hidden = entry.classList.toggle("off")), redraw());
    key.append(entry);
  }
  if (chart.levels) {
    const { range: [low, high], palette } = chart.levels;
    key.append(`gain: ${low.toFixed(0)}`, swatch(gradient(palette), "scale"), `${high.toFixed(0)} dB`);
  }
  return key;
}

/** Adds a chart to `parent`. peers: the charts over time, which zoom together and carry the playback cursor.
 * stacked: it is one of several over one time axis, which only the last, not `bare`, names. */
function addChart(parent, chart, { peers, span, height = 250, stacked = false, bare = false, seek } = {}) {
  const image = chart.levels && picture(chart.levels);
  const [cursor, selection, readout] = ["cursor", "selection", "readout"].map((className) => element("div", { className, hidden: true }));
  const canvas = element("canvas", {});
  const over = element("div", { className: "over" }, cursor, selection, readout);
  const holder = element("div", { className: "chart" }, canvas, over);
  const heading = element("h2", { textContent: `${stacked ? chart.y.label : chart.title} ` }, element("small", { textContent: chart.note }));
  parent.append(element("section", {}, heading, holder, chartKey(chart, draw)));
  if (chart.rows) height = Math.max(70 + 17 * Math.max(chart.bars.length, 1.6 * chart.rows.length * (chart.rows.length < 9)), 120);
  const left = chart.rows ? 16 + 6.6 * Math.max(...rowNames(chart).map((name) => name.length)) : stacked ? 46 : 64;
  const bottom = bare ? 22 : 40;
  holder.style.height = `${height}px`;
  over.style.inset = `8px 14px ${bottom}px ${left}px`;
  const whole = span && span[0] < span[1] ? span : chart.x.range;
  let [shown, time, pressed] = [whole, 0, null];
  let x, y;

  function draw() {
    Object.assign(canvas, { width: holder.clientWidth * devicePixelRatio, height: height * devicePixelRatio });
    x = scale(shown, [left, Math.max(holder.clientWidth - 14, left + 1)], chart.x.log);
    y = scale(chart.y.range, [height - bottom, 8]);
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    drawAxes(pen, chart, x, y, { stacked, bare });
    drawData(pen, chart, image, x, y);
    point(time);
  }

  function point(now) {
    time = now;
    cursor.hidden = !peers || time < shown[0] || time > shown[1];
    cursor.style.left = `${x(time) - left}px`;
  }

  const observer = new ResizeObserver(() => requestAnimationFrame(draw));
  const handle = { point, zoom: (ends) => ((shown = ends ?? whole), draw()), destroy: () => observer.disconnect() };
  const zoom = (ends) => (peers ?? [handle]).forEach((each) => each.zoom(ends));
  const across = (event) => Math.min(Math.max(event.offsetX, 0), over.clientWidth);
  over.onpointerdown = (event) => (over.setPointerCapture(event.pointerId), (pressed = across(event)));
  over.onpointermove = (event) => {
    const at = across(event);
    const rows = reading(chart, image, x.value(left + at), y.value(y.end + event.offsetY));
    Object.assign(readout, { hidden: !rows.length, textContent: rows.join("\n") });
    Object.assign(readout.style, at < over.clientWidth / 2 ? { left: "", right: "2px" } : { left: "2px", right: "" });
    selection.hidden = pressed === null;
    Object.assign(selection.style, { left: `${Math.min(at, pressed)}px`, width: `${Math.abs(at - pressed)}px` });
  };
  over.onpointerup = (event) => {
    const ends = [pressed ?? across(event), across(event)].sort((a, b) => a - b);
    if (ends[1] - ends[0] >= 4) zoom(ends.map((at) => x.value(left + at)));
    else seek?.(x.value(left + ends[0]));
    [pressed, selection.hidden] = [null, true];
  };
  over.onpointerleave = over.onpointercancel = () => ([pressed, selection.hidden, readout.hidden] = [null, true, true]);
  over.ondblclick = () => zoom(null);
  draw();
  observer.observe(holder);
  peers?.push(handle);
}
