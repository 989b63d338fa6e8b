// One plot against time. sections.py says what each style means.

const PLOT_HEIGHT_PX = 100;
const BAND_SIGMAS = 3;
const HOVER_REACH_PX = 3;

class Plot extends TimeChart {
  constructor(figure, packed, view, cuts) {
    super(figure, view, cuts);
    this.packed = packed;
    this.hasBand = ["residual", "estimate"].includes(packed.style);
    this.isStale = true;
  }

  /** A plot is made, and kept up to date, only while it is on the screen. */
  refresh() {
    if (!this.isStale || !this.holder.clientWidth) return;
    this.isStale = false;
    if (!this.chart) this.build();
    this.redraw();
  }

  build() {
    const curves = (this.curves = unpack(this.packed));
    const caption = this.holder.querySelector("figcaption");
    const isLog = curves.style === "log";
    const [data, series] = this.series();
    this.lines = series.flatMap((entry, i) => (i && !entry.isBand ? [i] : []));
    if (curves.bucket) {
      const note = `lowest and highest of each ${formatValue(curves.bucket, 2)} s`;
      caption.firstChild.append(element("em", "", note));
    }
    this.create(
      {
        height: PLOT_HEIGHT_PX,
        series,
        bands: this.hasBand ? [{ series: [1, 2], fill: COLOURS.band }] : [],
        yScale: { distr: isLog ? 3 : 1, range: () => this.range(data) },
        yAxis: {
          space: 22,
          ...(isLog && {
            splits: (_, __, low, high) => decades(low, high),
            filter: (_, all) => all,
          }),
          values: (_, ticks, __, ___, step) =>
            isLog ? ticks.map((tick) => formatValue(tick)) : tickLabels(ticks, step),
        },
        cursor: { dataIdx: (_, __, nearest, t) => this.hoveredRow(nearest, t) },
        legend: {
          mount: (_, legend) => caption.append(legend),
          markers: { width: 0, fill: (_, i) => series[i].colour },
        },
      },
      data,
    );
  }

  /** uPlot's columns and series: the time, the two edges of any band, then the lines. */
  series() {
    const { t, gap, names, columns, style } = this.curves;
    const rows = []; // of the curves, with a null in each gap
    t.forEach((time, row) => rows.push(...(time - t[row - 1] > gap ? [null, row] : [row])));
    const times = rows.map((row, i) => (row === null ? t[rows[i + 1]] - gap / 2 : t[row]));
    const column = (valueOf) => {
      let lastKnown = -Infinity;
      return rows.map((row, i) => {
        const value = row === null ? NaN : valueOf(row);
        if (style === "log" ? value > 0 : !Number.isNaN(value)) {
          lastKnown = times[i];
          return value;
        }
        // uPlot breaks a line at null, and joins it across undefined.
        return row === null || times[i] - lastKnown > gap ? null : undefined;
      });
    };
    const data = [times];
    const series = [{}];
    const shown = (value) => (value == null ? "" : formatValue(value));
    const plain = { points: { show: false }, value: (_, value) => shown(value) };

    if (this.hasBand) {
      const sigma = columns.at(-1);
      const middle = (row) => (style === "estimate" ? columns[0][row] : 0);
      const edge = { ...plain, isBand: true, width: 0, stroke: "#0000", colour: "#0072b240" };
      const halfWidth = (_, __, ___, i) =>
        shown(rows[i] == null ? null : BAND_SIGMAS * sigma[rows[i]]);
      for (const side of [BAND_SIGMAS, -BAND_SIGMAS]) {
        data.push(column((row) => middle(row) + side * sigma[row]));
      }
      series.push({ ...edge, label: "±3σ", value: halfWidth }, { ...edge, class: "unlisted" });
    }
    (this.hasBand ? names.slice(0, -1) : names).forEach((label, i) => {
      const isMarks = label === "rejected";
      const colour = isMarks ? COLOURS.rejected : COLOURS.lines[i];
      if (isMarks && columns[i].every(Number.isNaN)) return;
      data.push(column((row) => columns[i][row]));
      const look = isMarks
        ? { paths: () => null }
        : { width: 1.25, pxAlign: 0, points: { size: 4, space: 9, fill: colour } };
      series.push({ ...plain, ...look, label, colour, stroke: colour, isMarks });
    });
    this.marks = series.findIndex((entry) => entry.isMarks);
    return [data, series];
  }

  /** The rows in view, and one more on each side. */
  rowsInView(times) {
    const first = Math.max(countUpTo(times, this.view.min) - 1, 0);
    return [first, countUpTo(times, this.view.max) + 1];
  }

  /** A residual's scale suits the bulk of it, and `paint` marks the rest. Other lines all fit. */
  range(data) {
    const [first, last] = this.rowsInView(data[0]);
    const inView = (i) => data[i].slice(first, last).filter((value) => value != null);
    const isShown = (i) => this.chart?.series[i].show ?? true;
    const values = this.lines.filter((i) => i !== this.marks && isShown(i)).flatMap(inView);
    const { style } = this.curves;
    if (style === "residual") {
      const misses = this.marks > 0 && isShown(this.marks) ? inView(this.marks).map(Math.abs) : [];
      const usual = Math.max(quantile(inView(1), 0.9), quantile(values.map(Math.abs), 0.99), 1e-6);
      // Stray rejections stay off the scale, unless they are near it. A spell of them sets it.
      const isSpell = misses.length > 0.1 * values.length;
      const wanted = isSpell ? misses : misses.filter((miss) => miss < 3 * usual);
      const reach = 1.2 * Math.max(usual, quantile(wanted, 0.95));
      return [-reach, reach];
    }
    if (!values.length) return [0.1, 1];
    let low = values.reduce((a, b) => Math.min(a, b));
    let high = values.reduce((a, b) => Math.max(a, b));
    if (style === "log") {
      return [10 ** Math.floor(Math.log10(low) - 0.02), 10 ** Math.ceil(Math.log10(high) + 0.02)];
    }
    if (style === "estimate" && inView(1).length) {
      [low, high] = [
        Math.min(low, quantile(inView(2), 0.3)),
        Math.max(high, quantile(inView(1), 0.7)),
      ];
    }
    if (style === "from zero") [low, high] = [Math.min(low, 0), Math.max(high, 0)];
    const isFlat = high - low <= 1e-6 * Math.abs(high) + 1e-9;
    const margin = isFlat ? 0.1 * Math.abs(high) + 1e-3 : 0.08 * (high - low);
    return [low - margin, high + margin];
  }

  /** Of the rows under the pointer, the one that stands out most, so that a spike can be read. */
  hoveredRow(nearest, t) {
    const { data, bbox } = this.chart;
    const reach = (HOVER_REACH_PX * uPlot.pxRatio * this.view.span) / bbox.width;
    const [first, last] = [countUpTo(data[0], t - reach), countUpTo(data[0], t + reach)];
    let [best, furthest] = [Math.abs(data[0][nearest] - t) > this.curves.gap ? null : nearest, -1];
    for (const i of this.lines) {
      const near = data[i].slice(first, last);
      const usual =
        this.curves.style === "residual"
          ? 0
          : quantile(
              near.filter((v) => v != null),
              0.5,
            );
      near.forEach((value, offset) => {
        const distance = value == null ? -1 : Math.abs(value - usual);
        if (distance > furthest) [best, furthest] = [first + offset, distance];
      });
    }
    return best;
  }

  /** What a line cannot show: rejections, points beyond the scale, and points between two gaps. */
  paint(chart, ctx, _, height) {
    const [first, last] = this.rowsInView(chart.data[0]);
    const { min, max } = chart.scales.y;
    for (const i of this.lines.filter((line) => chart.series[line].show)) {
      const [values, drawn] = [chart.data[i], new Set()];
      ctx.strokeStyle = ctx.fillStyle = chart.series[i].colour;
      ctx.lineWidth = 1.3;
      for (let row = first; row < last; row++) {
        const value = values[row];
        if (value == null) continue;
        const beyond = (value > max) - (value < min);
        const isAlone = values[row - 1] == null && values[row + 1] == null;
        if (!beyond && !isAlone && i !== this.marks) continue;
        const x = chart.valToPos(chart.data[0][row], "x");
        const y = clamp(chart.valToPos(value, "y"), 0, height);
        const spot = Math.round(x / 2) * 1000 + Math.round(y / 2);
        if (drawn.has(spot)) continue;
        drawn.add(spot);
        ctx.beginPath();
        if (beyond) {
          ctx.moveTo(x, y);
          ctx.lineTo(x - 4, y + 7 * beyond);
          ctx.lineTo(x + 4, y + 7 * beyond);
          ctx.fill();
        } else if (i === this.marks) {
          addCross(ctx, x, y);
          ctx.stroke();
        } else {
          ctx.fillRect(x - 1.5, y - 1.5, 3, 3);
        }
      }
    }
  }
}

/** Powers of ten, at most five of them. */
function decades(low, high) {
  const [first, last] = [Math.round(Math.log10(low)), Math.round(Math.log10(high))];
  const step = Math.ceil((last - first) / 4) || 1;
  return Array.from(
    { length: Math.floor((last - first) / step) + 1 },
    (_, i) => 10 ** (first + i * step),
  );
}

function showPlots(report, view, cuts) {
  const [plots, onScreen] = [new Map(), new Set()];
  const watcher = new IntersectionObserver(
    (entries) => {
      for (const { target, isIntersecting } of entries) {
        onScreen[isIntersecting ? "add" : "delete"](plots.get(target));
      }
      onScreen.forEach((plot) => plot.refresh());
    },
    { rootMargin: "200px" },
  );
  for (const figure of document.querySelectorAll("[data-plot]")) {
    plots.set(figure, new Plot(figure, report.plots[figure.dataset.plot], view, cuts));
    watcher.observe(figure);
  }

  function redraw() {
    plots.forEach((plot) => (plot.isStale = true));
    onScreen.forEach((plot) => plot.refresh());
  }
  view.on("range", redraw);
  view.on("event", redraw);
  view.on("cursor", () => onScreen.forEach((plot) => plot.chart && plot.followPointer()));
  addEventListener("beforeprint", () => plots.forEach((plot) => plot.refresh()));
}
