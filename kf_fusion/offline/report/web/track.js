// The track from above. The stretch in view is bold, and the picture is fitted to it.

const SIGMAS_95 = 2.448; // the radius that holds 95% in two dimensions
const ELLIPSES = 20;
const NEAR_TRACK_M = 20; // a used fix this near the track is kept in the picture
const SNAP_PX = 20;

const radius95 = (variance) => SIGMAS_95 * Math.sqrt(Math.abs(variance));

class Track {
  constructor(report, view) {
    const { track } = report;
    Object.assign(this, { view, holder: byId("track"), isLocal: track.isLocal });
    for (const name of ["path", "used", "rejected", "reference", "covariance"]) {
      this[name] = track[name] && unpack(track[name]);
    }
    this.yaw = unpack(report.plots[track.yaw]);
    this.frame = null; // the middle, and metres to a pixel, once the reader has moved the picture
    this.streetMap = new StreetMap(track.anchors, () => this.redraw());
    this.create();
    this.addKey();
    this.watch();
  }

  create() {
    const axis = (label, size) => ({
      ...AXIS,
      grid: { ...AXIS.grid, stroke: "#1c212814" },
      values: (_, ticks, __, ___, step) => tickLabels(ticks, step),
      ...{ label, size, space: 60, labelSize: 16, labelFont: AXIS.font },
    });
    const [xLabel, yLabel] = this.isLocal ? ["x", "y"] : ["east", "north"];
    const painter = (paint) => [(chart) => this.toScreen && paintArea(chart, paint)];
    this.chart = new uPlot(
      {
        width: this.holder.clientWidth,
        height: this.holder.clientHeight,
        padding: [6, 6, 0, 0],
        scales: { x: { time: false, auto: false }, y: { auto: false } },
        axes: [axis(`${xLabel} (m)`, 20), axis(`${yLabel} (m)`, 46)],
        series: [{}, {}],
        cursor: { show: false },
        legend: { show: false },
        hooks: {
          drawClear: painter((...area) => this.streetMap.paint(...area, this.toScreen)),
          draw: painter((ctx) => this.paint(ctx)),
        },
      },
      [
        [0, 1],
        [null, null],
      ],
      this.holder,
    );
    // The pointer's mark has a canvas of its own, so that hovering redraws no track.
    this.overlay = this.chart.over.appendChild(element("canvas"));
  }

  addKey() {
    const entries = [
      ["━", COLOURS.fused, "fused", true],
      ["●", COLOURS.ink, "start", true],
      ["•", COLOURS.fix, `fixes (${this.used.count})`, this.used.count],
      ["×", COLOURS.rejected, `rejected fixes (${this.rejected.count})`, this.rejected.count],
      ["•", COLOURS.reference, "reference", this.reference],
      ["●", "#0072b250", "widest 95% regions", !this.isLocal],
    ];
    byId("track-key").append(
      ...entries.filter((entry) => entry[3]).map((entry) => keyEntry(...entry)),
      element("span", "key", this.isLocal ? "in odom, which drifts" : "in the map frame"),
    );
  }

  watch() {
    const { view } = this;
    const fit = () => this.move(null);
    const zoom = (factor, x = this.size[0] / 2, y = this.size[1] / 2) => {
      const { east, north, scale } = this.shown;
      const next = clamp(scale * factor, 1e-4, 1e5);
      const [dx, dy] = [x - this.size[0] / 2, this.size[1] / 2 - y];
      this.move({
        east: east + dx * (scale - next),
        north: north + dy * (scale - next),
        scale: next,
      });
    };
    watchGestures(this.chart.over, {
      hover: (x, y) => view.point(this.timeNear(x, y)),
      leave: () => view.point(null),
      pan: (dx, dy) => {
        const { east, north, scale } = this.shown;
        this.move({ east: east - dx * scale, north: north + dy * scale, scale });
      },
      zoom,
      reset: fit,
    });
    byId("track-in").addEventListener("click", () => zoom(0.5));
    byId("track-out").addEventListener("click", () => zoom(2));
    byId("track-fit").addEventListener("click", fit);
    view.on("range", fit);
    view.on("event", () => this.paintPointer());
    view.on("cursor", () => this.paintPointer());
    new ResizeObserver(() => this.redraw()).observe(this.holder);
  }

  move(frame) {
    this.frame = frame;
    this.redraw();
  }

  /** The first row in view, and the one after the last. */
  rowsInView({ t }) {
    const { isWhole, min, max } = this.view;
    return isWhole ? [0, t.length] : [countUpTo(t, min), countUpTo(t, max)];
  }

  /** Equal scales about the stretch in view, which one wild fix must not shrink to a dot. */
  fitted(width, height) {
    let [first, last] = this.rowsInView(this.path);
    if (first === last) [first, last] = [0, this.path.t.length];
    const [[west, east], [south, north]] = [0, 1].map((axis) => {
      const [own, fixes] = [
        this.path.columns[axis].subarray(first, last),
        this.used.columns[axis].subarray(...this.rowsInView(this.used)),
      ];
      return [
        [Math.min, -NEAR_TRACK_M],
        [Math.max, NEAR_TRACK_M],
      ].map(([extreme, reach]) => {
        const edge = own.reduce((a, b) => extreme(a, b));
        return fixes.reduce((a, b) => ((b - edge) / reach < 1 ? extreme(a, b) : a), edge);
      });
    });
    const variances = this.covariance.columns[0].subarray(...this.rowsInView(this.covariance));
    const margin = Math.max(this.isLocal ? 0 : 2 * radius95(quantile(variances, 0.5)), 0.5);
    const scale = 1.1 * Math.max((east - west + margin) / width, (north - south + margin) / height);
    return { east: (west + east) / 2, north: (south + north) / 2, scale };
  }

  redraw() {
    const { chart, holder } = this;
    if (chart.width !== holder.clientWidth || chart.height !== holder.clientHeight) {
      chart.batch(() => chart.setSize({ width: holder.clientWidth, height: holder.clientHeight }));
    }
    const [width, height] = (this.size = [chart.bbox.width, chart.bbox.height].map(
      (px) => px / uPlot.pxRatio,
    ));
    const { east, north, scale } = (this.shown = this.frame ?? this.fitted(width, height));
    this.toScreen = new DOMMatrix()
      .translate(width / 2, height / 2)
      .scale(1 / scale, -1 / scale)
      .translate(-east, -north);
    chart.setScale("x", { min: east - (scale * width) / 2, max: east + (scale * width) / 2 });
    chart.setScale("y", { min: north - (scale * height) / 2, max: north + (scale * height) / 2 });
    chart.redraw(false);
    this.paintPointer();
  }

  pixel({ columns: [xs, ys] }, row) {
    const { east, north, scale } = this.shown;
    return [
      this.size[0] / 2 + (xs[row] - east) / scale,
      this.size[1] / 2 - (ys[row] - north) / scale,
    ];
  }

  /** When the stretch in view passed nearest to this pixel, if it came near. */
  timeNear(x, y) {
    const [first, last] = this.rowsInView(this.path);
    let [t, least] = [null, SNAP_PX];
    for (let row = first; row < last; row++) {
      const [px, py] = this.pixel(this.path, row);
      const distance = Math.hypot(px - x, py - y);
      if (distance < least) [t, least] = [this.path.t[row], distance];
    }
    return t;
  }

  paint(ctx) {
    const [first, last] = this.rowsInView(this.path);
    const dot = (size) => (x, y) => ctx.fillRect(x - size / 2, y - size / 2, size, size);
    if (!this.view.isWhole) this.paintPath(ctx, 0, this.path.t.length, "#b5cfe0", 1);
    if (!this.isLocal) this.paintEllipses(ctx, this.widestRows(), COLOURS.band);
    this.paintMarks(ctx, this.used, COLOURS.fix, dot(3));
    this.paintPath(
      ctx,
      Math.max(first - 1, 0),
      Math.min(last + 1, this.path.t.length),
      COLOURS.fused,
      1.8,
    );
    if (this.reference) this.paintMarks(ctx, this.reference, COLOURS.reference, dot(1.6));
    ctx.lineWidth = 1.4;
    this.paintMarks(ctx, this.rejected, COLOURS.rejected, (x, y) => {
      ctx.beginPath();
      addCross(ctx, x, y);
      ctx.stroke();
    });
    paintDisc(ctx, ...this.pixel(this.path, 0), COLOURS.ink);
  }

  paintPath(ctx, first, last, colour, width) {
    const { t, gap } = this.path;
    let drawn = [Infinity, Infinity];
    ctx.beginPath();
    for (let row = first; row < last; row++) {
      const [x, y] = this.pixel(this.path, row);
      if (row === first || t[row] - t[row - 1] > gap) ctx.moveTo(x, y);
      else if (Math.abs(x - drawn[0]) + Math.abs(y - drawn[1]) < 1) continue;
      else ctx.lineTo(x, y);
      drawn = [x, y];
    }
    Object.assign(ctx, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
    ctx.stroke();
  }

  /** Those in view, and one to a spot. */
  paintMarks(ctx, places, colour, paintOne) {
    const [[first, last], [width, height]] = [this.rowsInView(places), this.size];
    const drawn = new Set();
    ctx.strokeStyle = ctx.fillStyle = colour;
    for (let row = first; row < last; row++) {
      const [x, y] = this.pixel(places, row);
      const spot = Math.round(x / 2) * 10000 + Math.round(y / 2);
      if (!(x >= 0 && x <= width && y >= 0 && y <= height) || drawn.has(spot)) continue;
      drawn.add(spot);
      paintOne(x, y);
    }
  }

  /** The row of the widest covariance in each part of the stretch in view. */
  widestRows() {
    const {
      t,
      columns: [xx, , yy],
    } = this.covariance;
    const [first, last] = this.rowsInView(this.covariance);
    const widest = new Map();
    for (let row = first; row < last; row++) {
      const part = Math.floor(((t[row] - this.view.min) / this.view.span) * ELLIPSES);
      const rival = widest.get(part);
      if (!(xx[rival] + yy[rival] >= xx[row] + yy[row])) widest.set(part, row);
    }
    return [...widest.values()];
  }

  /** As one shape, so that where they overlap is no darker. */
  paintEllipses(ctx, rows, colour) {
    const all = new Path2D();
    for (const row of rows) {
      const [xx, xy, yy] = this.covariance.columns.map((column) => column[row]);
      const place = rowAt(this.path, this.covariance.t[row]);
      if (place === null) continue;
      const [mean, spread] = [(xx + yy) / 2, Math.hypot((xx - yy) / 2, xy)];
      const radii = [mean + spread, mean - spread].map(
        (variance) => radius95(variance) / this.shown.scale,
      );
      const [ellipse, angle] = [new Path2D(), -Math.atan2(2 * xy, xx - yy) / 2];
      ellipse.ellipse(...this.pixel(this.path, place), ...radii, angle, 0, 2 * Math.PI);
      all.addPath(ellipse);
    }
    ctx.fillStyle = colour;
    ctx.fill(all);
  }

  /** Where the chosen notice was, and where the robot was and which way it faced at the pointer. */
  paintPointer() {
    if (!this.shown) return;
    const { overlay, view } = this;
    [overlay.width, overlay.height] = this.size.map((px) => px * uPlot.pxRatio);
    const ctx = overlay.getContext("2d");
    ctx.scale(uPlot.pxRatio, uPlot.pxRatio);
    const noticed = view.event && rowAt(this.path, view.event.t);
    if (noticed !== null)
      paintDisc(ctx, ...this.pixel(this.path, noticed), COLOURS.levels[view.event.level], 6);
    if (view.cursor === null) return;
    const [place, doubt, facing] = [this.path, this.covariance, this.yaw].map((curves) =>
      rowAt(curves, view.cursor),
    );
    if (place === null) return;
    if (doubt !== null) this.paintEllipses(ctx, [doubt], "#1c212830");
    ctx.translate(...this.pixel(this.path, place));
    ctx.rotate((-this.yaw.columns[0][facing] * Math.PI) / 180);
    Object.assign(ctx, { fillStyle: COLOURS.ink, strokeStyle: "#fff", lineWidth: 3 });
    const arrow = new Path2D("M10 0L-6 6L-3 0L-6 -6Z");
    ctx.stroke(arrow);
    ctx.fill(arrow);
  }
}

function paintDisc(ctx, x, y, colour, radius = 4) {
  Object.assign(ctx, { fillStyle: colour, strokeStyle: "#fff", lineWidth: 1.5 });
  ctx.beginPath();
  ctx.arc(x, y, radius, 0, 2 * Math.PI);
  ctx.fill();
  ctx.stroke();
}
