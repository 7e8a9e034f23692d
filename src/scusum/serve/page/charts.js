// One chart: a line, the band that was expected around it, and the incidents behind both.

const SVG = "http://www.w3.org/2000/svg";
const MARGIN = { left: 48, right: 6, top: 8, bottom: 22 };

export function number(value, digits = 4) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  if (size >= 1e9 || (size && size < 1e-4)) return value.toExponential(Math.min(digits - 1, 6));
  return String(size >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits)));
}

function shape(tag, attributes, text = "") {
  const element = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

// The stretches of consecutive places at which `has` holds.
function runs(count, has) {
  const found = [];
  for (let place = 0; place < count; place++) {
    if (!has(place)) continue;
    if (!place || !has(place - 1)) found.push([]);
    found.at(-1).push(place);
  }
  return found;
}

function roundTicks(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= 4.5);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

// Stamps are shown as they came, like those in the alarms' messages, and not in the reader's time zone.
function timeLabel({ index, seconds }, place) {
  if (seconds[place] === null) return `row ${index[place].toLocaleString("en")}`;
  const text = new Date(1000 * seconds[place]).toISOString().replace("T", " ");
  const days = Math.abs(seconds.at(-1) - seconds[0]) / 86400;
  return days > 30 ? text.slice(0, 10) : days > 0.5 ? text.slice(5, 16) : text.slice(11, 19);
}

// `recent` has the frames' indices and seconds. `series` has `observed`, and either `low` and `high`, or a
// `threshold`, which makes the scale logarithmic above it. `spans` are {from, alarm, to}, as frame indices.
export function draw(svg, recent, series, spans, height) {
  const width = svg.clientWidth, count = recent.index.length, { observed, low, high, threshold } = series;
  const warp = threshold ? (value) => Math.log1p(Math.max(value, 0)) : (value) => value;
  const values = [observed, low ?? [], high ?? [], threshold ? [0, 1.5 * threshold] : []].flat();
  const known = values.filter((value) => value !== null).map(warp);
  svg.setAttribute("height", height);
  if (!known.length || !count) return svg.replaceChildren(shape("text", { x: MARGIN.left, y: height / 2 }, "No values"));

  let bottom = Math.min(...known), top = Math.max(...known);
  const room = Math.max(0.14 * (top - bottom), 1e-12 * Math.abs(top)) || 1;
  [bottom, top] = [threshold ? 0 : bottom - room, top + room];
  const floor = height - MARGIN.bottom, right = width - MARGIN.right;
  const y = (value) => floor - ((warp(value) - bottom) / (top - bottom)) * (floor - MARGIN.top);
  const ticks = threshold
    ? [threshold, ...[10, 100, 1e3, 1e4, 1e6].filter((tick) => warp(tick) < top && y(threshold) - y(tick) > 12)]
    : roundTicks(bottom, top);
  const labels = ticks.map((tick) => number(tick, 12));
  const left = Math.max(MARGIN.left, 8 + 7 * Math.max(...labels.map((label) => label.length)));
  const first = recent.index[0], last = recent.index.at(-1);
  const x = (frame) => left + ((Math.max(frame, first) - first) / (last - first || 1)) * (right - left);
  const points = (run, of) => run.map((place) => `${x(recent.index[place]).toFixed(1)},${y(of[place]).toFixed(1)}`);

  const parts = ticks.flatMap((tick, n) => [
    shape("line", { class: tick === threshold ? "mark" : "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) }),
    shape("text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, labels[n]),
  ]);
  for (const { from, alarm, to } of spans.filter((span) => (span.to ?? last) >= first)) {
    const across = Math.max(x(to ?? last) - x(from), 1);
    parts.push(shape("rect", { class: "span", x: x(from), width: across, y: MARGIN.top, height: floor - MARGIN.top }));
    if (alarm >= first) parts.push(shape("line", { class: "mark", x1: x(alarm), x2: x(alarm), y1: MARGIN.top, y2: floor }));
  }
  for (const run of low ? runs(count, (place) => low[place] !== null && high[place] !== null) : []) {
    parts.push(shape("polygon", { class: "band", points: [...points(run, high), ...points(run, low).reverse()].join(" ") }));
  }
  // A run's first point is given twice, so that a lone value is drawn as a dot.
  const line = runs(count, (place) => observed[place] !== null).map((run) => `M${points([run[0], ...run], observed).join("L")}`);
  parts.push(shape("path", { class: "line", d: line.join("") }));
  for (const share of count < 5 ? [0] : width > 640 ? [0, 0.25, 0.5, 0.75, 1] : [0, 0.5, 1]) {
    const place = Math.round(share * (count - 1)), anchor = share === 0 ? "start" : share === 1 ? "end" : "middle";
    parts.push(shape("text", { x: x(recent.index[place]), y: height - 6, "text-anchor": anchor }, timeLabel(recent, place)));
  }
  svg.replaceChildren(...parts);
}
