// Puts the page together.

function showToolbar(view) {
  const actions = {
    earlier: () => view.pan(-view.span / 3),
    later: () => view.pan(view.span / 3),
    "zoom-in": () => view.zoom(0.5),
    "zoom-out": () => view.zoom(2),
    whole: () => view.showAll(),
  };
  for (const [id, action] of Object.entries(actions)) byId(id).addEventListener("click", action);
  view.on("range", () => {
    const decimals = view.span < 10 ? 2 : 1;
    const percent = (seconds) => `${(100 * seconds) / view.end}%`;
    byId("range").textContent = `${view.min.toFixed(decimals)} to ${view.max.toFixed(decimals)} s`;
    Object.assign(byId("window").firstChild.style, {
      left: percent(view.min),
      width: percent(view.span),
    });
  });
}

function isPinned() {
  return getComputedStyle(byId("overview")).position === "sticky";
}

function goToInput(name) {
  const sections = [...document.querySelectorAll("[data-input]")];
  const section = sections.find((candidate) => candidate.dataset.input === name);
  if (!section) return;
  section.open = true;
  section.style.scrollMarginTop = `${isPinned() ? byId("overview").offsetHeight : 0}px`;
  section.scrollIntoView();
}

/** A notice leads to its time, and to the plots of the input that its key begins with. */
function showNotices(report, view) {
  const names = report.inputs.map(([name]) => name).sort((a, b) => b.length - a.length);
  for (const link of document.querySelectorAll("[data-event]")) {
    link.addEventListener("click", (click) => {
      click.preventDefault();
      view.choose(report.events[link.dataset.event]);
    });
  }
  view.on("event", () => {
    const [{ event }, chosen] = [view, byId("chosen")];
    chosen.hidden = !event;
    if (!event) return;
    Object.assign(chosen, {
      className: event.level,
      textContent: `${event.t.toFixed(1)} s: ${event.text}`,
    });
    document.querySelector("main").scrollIntoView();
    if (isPinned()) goToInput(names.find((name) => event.key.startsWith(`${name}_`)));
  });
}

function main() {
  const report = JSON.parse(byId("data").textContent);
  const view = new View(report.duration);
  const cuts = spansOf(report.cuts, view.end);
  let width = null;

  function layOut() {
    const overview = byId("overview");
    document.body.style.setProperty("--gutter", `${gutterPx()}px`);
    document.body.style.setProperty("--right", `${RIGHT_MARGIN_PX}px`);
    overview.classList.toggle("is-pinned", overview.offsetHeight < innerHeight / 2);
    // A phone changes its height as it scrolls, which needs no drawing.
    if (overview.clientWidth !== width) view.tell("range");
    width = overview.clientWidth;
  }

  showToolbar(view);
  new Timeline(report, view, cuts, goToInput);
  new Track(report, view);
  showPlots(report, view, cuts);
  showNotices(report, view);
  layOut();
  addEventListener("resize", layOut);
}

main();
