// Mouse, trackpad and touch, as the same few actions.

const LEAST_DRAG_PX = 4;

/**
 * `actions` has hover(x, y), leave(), pan(dx, dy), zoom(factor, x, y) and reset(), in the area's
 * pixels. If it has select(from, to, isDone), a plain drag does that, and a plain wheel scrolls.
 */
function watchGestures(area, actions) {
  const pointers = new Map();
  let dragStart = null;

  function placeOf(event) {
    const box = area.getBoundingClientRect();
    return { x: event.clientX - box.left, y: event.clientY - box.top };
  }

  function pinch(before, now, other) {
    const apart = (place) => Math.max(Math.hypot(place.x - other.x, place.y - other.y), 1);
    actions.zoom(apart(before) / apart(now), (before.x + other.x) / 2, (before.y + other.y) / 2);
    actions.pan((now.x - before.x) / 2, (now.y - before.y) / 2);
  }

  area.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    const place = placeOf(event);
    area.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, place);
    const selects = actions.select && event.pointerType === "mouse" && !event.shiftKey;
    dragStart = selects ? place.x : null;
    actions.hover(place.x, place.y);
  });

  area.addEventListener("pointermove", (event) => {
    const [before, now] = [pointers.get(event.pointerId), placeOf(event)];
    if (!before) return actions.hover(now.x, now.y);
    pointers.set(event.pointerId, now);
    const other = [...pointers.values()].find((place) => place !== now);
    if (other) pinch(before, now, other);
    else if (dragStart !== null) actions.select(dragStart, now.x, false);
    else actions.pan(now.x - before.x, now.y - before.y);
  });

  area.addEventListener("pointerup", (event) => {
    const { x, y } = placeOf(event);
    if (dragStart !== null) {
      if (Math.abs(x - dragStart) >= LEAST_DRAG_PX) actions.select(dragStart, x, true);
      else actions.hover(x, y);
    }
    pointers.delete(event.pointerId);
    dragStart = null;
  });

  area.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  area.addEventListener(
    "pointerleave",
    (event) => event.pointerType === "mouse" && actions.leave(),
  );
  area.addEventListener("dblclick", () => actions.reset());

  // A trackpad's pinch comes as the wheel with Ctrl.
  function onWheel(event) {
    const { x, y } = placeOf(event);
    const pixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30;
    if (event.ctrlKey || event.metaKey || !actions.select) {
      actions.zoom(Math.exp(clamp(event.deltaY * pixels, -30, 30) / 100), x, y);
    } else if (event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
      actions.pan(-(event.deltaX || event.deltaY) * pixels, 0);
    } else {
      return;
    }
    event.preventDefault();
  }
  area.addEventListener("wheel", onWheel, { passive: false });
}

/** Lets a uPlot's area steer the view. */
function watchTimeGestures(area, view) {
  const timeAt = (x) => view.min + clamp(x / area.clientWidth, 0, 1) * view.span;
  watchGestures(area, {
    hover: (x) => view.point(timeAt(x)),
    leave: () => view.point(null),
    pan: (dx) => view.pan((-dx / area.clientWidth) * view.span),
    zoom: (factor, x) => view.zoom(factor, timeAt(x)),
    reset: () => view.showAll(),
    select(from, to, isDone) {
      const times = [timeAt(Math.min(from, to)), timeAt(Math.max(from, to))];
      if (isDone) view.show(...times);
      view.point(isDone ? null : timeAt(to), isDone ? null : times);
    },
  });
}
