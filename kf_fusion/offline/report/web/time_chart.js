// What the timeline and the plots share: a uPlot whose x axis is the view.

const RIGHT_MARGIN_PX = 20;
const TIME_AXIS_PX = 20;

/** The width left of every time axis, so that they line up. */
const gutterPx = () => (document.documentElement.clientWidth > 640 ? 100 : 68);

const AXIS = {
  font: "11px system-ui, sans-serif",
  stroke: COLOURS.faint,
  grid: { stroke: COLOURS.grid, width: 1 },
  ticks: { show: false },
  gap: 4,
};

/** uPlot listens to the mouse alone, so gestures.js does the listening. */
const NO_LISTENERS = Object.fromEntries(
  ["mousedown", "mouseup", "click", "dblclick", "mousemove", "mouseleave", "mouseenter"].map(
    (name) => [name, () => null],
  ),
);

function tickLabels(ticks, step, unit = "") {
  const decimals = clamp(
    Math.ceil(-Math.log10(step) - 1e-9) + /^2\.5/.test(step.toExponential()),
    0,
    12,
  );
  return ticks.map((tick) => {
    const text = tick.toFixed(decimals);
    return (text.length > 9 ? formatValue(tick) : text) + unit;
  });
}

/** Runs `paint` in CSS pixels from the corner of the plotting area, and clipped to it. */
function paintArea(chart, paint) {
  const { ctx, bbox } = chart;
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  ctx.translate(bbox.left, bbox.top);
  ctx.scale(uPlot.pxRatio, uPlot.pxRatio);
  paint(ctx, bbox.width / uPlot.pxRatio, bbox.height / uPlot.pxRatio);
  ctx.restore();
}

function addCross(ctx, x, y, reach = 3) {
  for (const side of [-reach, reach]) {
    ctx.moveTo(x - reach, y - side);
    ctx.lineTo(x + reach, y + side);
  }
}

class TimeChart {
  /** `cuts` are the spans in which GPS was withheld. */
  constructor(holder, view, cuts) {
    Object.assign(this, { holder, view, cuts, chart: null });
  }

  /** A subclass gives `paint`, which draws over the series. */
  create({ height, yScale, yAxis, cursor, ...options }, data) {
    const timeLabels = (_, ticks, __, ___, step) => tickLabels(ticks, step, " s");
    this.chart = new uPlot(
      {
        width: this.holder.clientWidth,
        height: height + TIME_AXIS_PX,
        padding: [5, RIGHT_MARGIN_PX, 0, 0],
        scales: { x: { time: false, range: () => [this.view.min, this.view.max] }, y: yScale },
        axes: [
          { ...AXIS, size: TIME_AXIS_PX, space: 64, values: timeLabels },
          { ...AXIS, size: gutterPx, ...yAxis },
        ],
        cursor: { y: false, bind: NO_LISTENERS, ...cursor },
        hooks: {
          drawClear: [(chart) => paintArea(chart, (...area) => this.paintCuts(chart, ...area))],
          draw: [
            (chart) => paintArea(chart, (...area) => this.paint(chart, ...area)),
            (chart) => paintArea(chart, (...area) => this.paintEvent(chart, ...area)),
          ],
        },
        ...options,
      },
      data,
      this.holder,
    );
    watchTimeGestures(this.chart.over, this.view);
  }

  redraw() {
    const { chart, holder, view } = this;
    chart.batch(() => {
      const width = holder.clientWidth;
      if (width !== chart.width) chart.setSize({ width, height: chart.height });
      chart.setScale("x", { min: view.min, max: view.max });
      chart.redraw(false);
    });
    this.followPointer();
  }

  followPointer() {
    const { chart, view } = this;
    const place = (t) => chart.valToPos(t, "x");
    const [from, to] = view.selection?.map(place) ?? [0, 0];
    const isInView = view.cursor !== null && view.cursor >= view.min && view.cursor <= view.max;
    chart.setCursor({ left: isInView ? place(view.cursor) : -10, top: 0 });
    chart.setSelect({
      left: from,
      width: to - from,
      top: 0,
      height: chart.height - TIME_AXIS_PX - 5,
    });
  }

  paintCuts(chart, ctx, _, height) {
    ctx.fillStyle = COLOURS.cut;
    for (const [start, end] of this.cuts) {
      const left = chart.valToPos(start, "x");
      ctx.fillRect(left, 0, chart.valToPos(end, "x") - left, height);
    }
  }

  paintEvent(chart, ctx, _, height) {
    const { event } = this.view;
    if (!event) return;
    ctx.fillStyle = COLOURS.levels[event.level];
    ctx.fillRect(chart.valToPos(event.t, "x") - 0.75, 0, 1.5, height);
  }
}
