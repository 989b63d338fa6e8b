// The notices, the filter's mode and readiness, and a row for each input.

const MARKS_ROW_PX = 20;
const STATE_ROW_PX = 16;

/** Each state's colour and that of its name. In a crowd, the later is drawn over the earlier. */
const MODE_COLOURS = {
  navigating: ["#0072b2", "#fff"],
  waiting: ["#d5d9de", COLOURS.ink],
  "seeking heading": ["#9fd3f2", COLOURS.ink],
  "dead reckoning": ["#8a6bbe", "#fff"],
  "GPS only": ["#e5a9ca", COLOURS.ink],
};
const STATUS_COLOURS = {
  used: ["#8fd3b6", COLOURS.ink],
  silent: ["#d5d9de", COLOURS.ink],
  waiting: ["#9fd3f2", COLOURS.ink],
  ignored: ["#f2b73f", COLOURS.ink],
  rejected: ["#c94f00", "#fff"],
};
const SOLUTION_COLOURS = {
  "RTK fixed": STATUS_COLOURS.used,
  "RTK float": ["#9fd3f2", COLOURS.ink],
};
const OTHER_STATE = ["#e4e7eb", COLOURS.ink];
const ALL_IS_WELL = ["used", "ready"]; // and so needs no words

class Timeline extends TimeChart {
  constructor(report, view, cuts, goToInput) {
    super(byId("timeline"), view, cuts);
    const row = (name, changes, colours, options) => {
      const order = Object.keys(colours);
      const spans = spansOf(changes, view.end);
      spans.sort((a, b) => order.indexOf(a[2]) - order.indexOf(b[2]));
      return { name, spans, colours, ...options };
    };
    const solutions = new Map(report.solutions);
    this.rows = [
      row("mode", report.modes, MODE_COLOURS),
      row("ready", report.readiness, { ready: STATUS_COLOURS.used }),
      ...report.inputs.flatMap(([name, changes]) => [
        row(name, changes, STATUS_COLOURS, { isInput: true }),
        ...(solutions.has(name) ? [row("solution", solutions.get(name), SOLUTION_COLOURS)] : []),
      ]),
    ];
    this.events = report.events.filter((event) => event.t !== null);
    this.problems = new Map(report.problems);
    this.create(
      {
        height: 5 + MARKS_ROW_PX + STATE_ROW_PX * this.rows.length,
        series: [{}, {}],
        yScale: { range: [0, 1] },
        yAxis: { splits: () => [] },
        cursor: { points: { show: false } },
        legend: { show: false },
      },
      [
        [0, view.end],
        [null, null],
      ],
    );
    this.addRowNames(goToInput);
    this.marks = this.events.map((event) => this.addMark(event));
    view.on("range", () => this.redraw());
    view.on("event", () => this.redraw());
    view.on("cursor", () => this.followPointer());
  }

  addRowNames(goToInput) {
    const add = (tag, name, top) => {
      const label = element(tag, "row-name", name);
      Object.assign(label.style, { top: `${5 + top}px`, lineHeight: `${STATE_ROW_PX - 2}px` });
      return this.holder.appendChild(Object.assign(label, { title: name }));
    };
    add("span", "warnings", 2);
    this.rows.forEach(({ name, isInput }, i) => {
      const link = add(isInput ? "a" : "span", name, MARKS_ROW_PX + STATE_ROW_PX * i);
      if (!isInput) return;
      link.href = "#";
      link.addEventListener("click", (click) => {
        click.preventDefault();
        goToInput(name);
      });
    });
  }

  addMark(event) {
    const mark = element("button", `mark ${event.level}`, event.level === "ok" ? "i" : "!");
    mark.title = mark.ariaLabel = `${event.t.toFixed(1)} s: ${event.text}`;
    mark.addEventListener("pointerdown", (press) => press.stopPropagation());
    mark.addEventListener("click", () => this.view.choose(event));
    return this.chart.over.appendChild(mark);
  }

  redraw() {
    super.redraw();
    this.events.forEach(({ t }, i) => {
      this.marks[i].hidden = t < this.view.min || t > this.view.max;
      this.marks[i].style.left = `${this.chart.valToPos(t, "x")}px`;
    });
  }

  /** Under the timeline: the states at the pointer, or else what the colours mean. */
  followPointer() {
    super.followPointer();
    const t = this.view.cursor;
    const entry = (colours, state, text) => keyEntry("■", (colours[state] ?? OTHER_STATE)[0], text);
    let entries = Object.keys(STATUS_COLOURS).map((state) => entry(STATUS_COLOURS, state, state));
    if (this.cuts.length) entries.push(keyEntry("■", "#f0e442", "GPS cut out"));
    if (t !== null) {
      entries = [element("b", "key", `${t.toFixed(this.view.span < 10 ? 3 : 2)} s`)];
      this.rows.forEach(({ name, spans, colours, isInput }) => {
        const state = spans.find(([start, end]) => start <= t && t <= end)?.[2];
        if (!state || ALL_IS_WELL.includes(state)) return;
        entries.push(entry(colours, state, isInput ? `${name} ${state}` : state));
      });
    }
    byId("readout").replaceChildren(...entries);
  }

  paint(chart, ctx, width) {
    const extent = (start, end) => {
      const [left, right] = [start, end].map((t) => clamp(chart.valToPos(t, "x"), -3, width + 3));
      return [left, Math.max(right - left, 1.5)];
    };
    // A line from a warning's mark shows how long it held.
    for (const { key, level } of this.events.filter((event) => event.level !== "ok")) {
      ctx.fillStyle = COLOURS.levels[level];
      for (const [start, end] of spansOf(this.problems.get(key) ?? [], this.view.end)) {
        const [left, length] = extent(start, end);
        ctx.fillRect(left, 8, length, 2);
      }
    }
    Object.assign(ctx, { font: AXIS.font, textAlign: "left", textBaseline: "middle" });
    this.rows.forEach(({ spans, colours }, i) => {
      const top = MARKS_ROW_PX + STATE_ROW_PX * i;
      for (const [start, end, state] of spans) {
        if (end < this.view.min || start > this.view.max) continue;
        const [left, length] = extent(start, end);
        const [fill, ink] = colours[state] ?? OTHER_STATE;
        ctx.fillStyle = fill;
        ctx.fillRect(left, top, length, STATE_ROW_PX - 2);
        if (
          !ALL_IS_WELL.includes(state) &&
          length > 30 &&
          length > ctx.measureText(state).width + 10
        ) {
          ctx.fillStyle = ink;
          ctx.fillText(state, Math.max(left, 0) + 4, top + STATE_ROW_PX / 2 - 0.5);
        }
      }
    });
  }
}
