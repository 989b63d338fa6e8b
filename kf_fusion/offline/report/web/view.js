// The stretch of time in view, which the timeline, the plots and the track all follow.

const SHORTEST_VIEW_S = 0.05;
const AROUND_AN_EVENT_S = 15;

class View {
  constructor(duration) {
    this.end = Math.max(duration, SHORTEST_VIEW_S);
    [this.min, this.max] = [0, this.end];
    this.cursor = null; // the time under the pointer
    this.selection = null; // the two times of a drag that is under way
    this.event = null; // the notice that was clicked
    this.listeners = { range: [], cursor: [], event: [] };
    this.due = new Set();
  }

  get span() {
    return this.max - this.min;
  }

  get isWhole() {
    return this.span >= this.end;
  }

  on(change, listener) {
    this.listeners[change].push(listener);
  }

  /** Listeners are told once a frame, however fast the pointer moves. */
  tell(change) {
    if (!this.due.size) {
      requestAnimationFrame(() => {
        const due = [...this.due];
        this.due.clear();
        for (const name of due) this.listeners[name].forEach((listener) => listener());
      });
    }
    this.due.add(change);
  }

  show(min, max) {
    const span = clamp(max - min, SHORTEST_VIEW_S, this.end);
    this.min = clamp((min + max - span) / 2, 0, this.end - span);
    this.max = this.min + span;
    this.tell("range");
  }

  showAll() {
    this.show(0, this.end);
    this.choose(null);
  }

  pan(seconds) {
    this.show(this.min + seconds, this.max + seconds);
  }

  /** A factor over 1 shows more. */
  zoom(factor, about = (this.min + this.max) / 2) {
    factor = Math.max(factor, SHORTEST_VIEW_S / this.span);
    this.show(about + (this.min - about) * factor, about + (this.max - about) * factor);
  }

  point(cursor, selection = null) {
    Object.assign(this, { cursor, selection });
    this.tell("cursor");
  }

  choose(event) {
    this.event = event;
    if (event) {
      const reach = Math.min(AROUND_AN_EVENT_S, this.end / 4);
      this.show(event.t - reach, event.t + reach);
    }
    this.tell("event");
  }
}
