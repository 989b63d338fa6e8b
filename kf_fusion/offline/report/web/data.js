// Unpacking and searching what payload.py wrote, and the few helpers that every part uses.

const COLOURS = {
  fused: "#0072b2",
  band: "#0072b224",
  fix: "#7b8591",
  rejected: "#d55e00",
  reference: "#009e73",
  cut: "#f0e44255",
  grid: "#e9ecf0",
  faint: "#59636e",
  ink: "#1c2128",
  lines: ["#0072b2", "#e69f00", "#009e73"],
  levels: { ok: "#7b8591", warn: "#a86f00", error: "#cf222e" },
};

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** Text from the recording reaches the page only through this, or as a `textContent`. */
function element(tag, className = "", text = "") {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

/** An entry of a legend. */
function keyEntry(symbol, colour, text) {
  const [entry, icon] = [element("span", "key", text), element("i", "", symbol)];
  icon.style.color = colour;
  entry.prepend(icon);
  return entry;
}

function unpackColumn([offset, text]) {
  const characters = atob(text);
  const bytes = new DataView(new ArrayBuffer(characters.length));
  for (let i = 0; i < characters.length; i++) bytes.setUint8(i, characters.charCodeAt(i));
  const values = new Float64Array(characters.length / 4);
  for (let i = 0; i < values.length; i++) values[i] = offset + bytes.getFloat32(4 * i, true);
  return values;
}

/** A step in time longer than `gap` is a break in the data, and not the work of thinning. */
function unpack(curves) {
  const t = unpackColumn(curves.t);
  const steps = t.slice(1).map((time, i) => time - t[i]);
  const gap = Math.max(5 * quantile(steps, 0.5), 2 * curves.bucket, 0.5);
  return { ...curves, t, gap, columns: curves.columns.map(unpackColumn) };
}

function quantile(values, share) {
  const sorted = Float64Array.from(values).sort();
  return sorted.length ? sorted[Math.ceil(share * (sorted.length - 1))] : 0;
}

/** How many of these rising times are at or before `t`. */
function countUpTo(times, t) {
  let [low, high] = [0, times.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] <= t) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The row nearest in time, or null in a gap. */
function rowAt(curves, t) {
  const after = countUpTo(curves.t, t);
  const row = curves.t[after] - t < t - curves.t[after - 1] || after === 0 ? after : after - 1;
  return Math.abs(curves.t[row] - t) <= curves.gap ? row : null;
}

/** Changes of state, as [start, end, state], less the stretches with none. */
function spansOf(changes, end) {
  return changes
    .map(([t, state], i) => [t, changes[i + 1]?.[0] ?? end, state])
    .filter(([, , state]) => state);
}

function formatValue(value, digits = 4) {
  const size = Math.abs(value);
  if (size >= 1e7 || (size > 0 && size < 1e-4)) return value.toExponential(digits - 2);
  return String(size >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits)));
}
