// Tiles under the track. Nothing is asked of any server until the reader submits its address.

// openstreetmap.org refuses a request with no Referer, and a page opened from a file sends none.
const USUAL_TILE_HOST = location.protocol === "file:" ? "openstreetmap.de" : "openstreetmap.org";
const TILE_PX = 256;
const DEEPEST_TILE_ZOOM = 18; // that every usual server has
const MOST_TILES_IN_VIEW = 64;
const SETTLE_MS = 200; // a view that passes sooner than this loads no tiles

/** Web Mercator, in which the world spans 0 to 1 eastward and southward. */
function mercator(latitude, longitude) {
  const stretched = Math.asinh(Math.tan((latitude * Math.PI) / 180));
  return [longitude / 360 + 0.5, 0.5 - stretched / (2 * Math.PI)];
}

/** From an anchor of track.py: its place in the world, and the step there for a metre of x and of y. */
function localProjection([x, y, ...angles]) {
  const [here, ...near] = [0, 2, 4].map((i) => mercator(angles[i], angles[i + 1]));
  const acrossDateLine = (step) => step - Math.round(step);
  const [east, north] = near.map(([u, v]) => [acrossDateLine(u - here[0]), v - here[1]]);
  return new DOMMatrix([...east, ...north, ...here]).translate(-x, -y);
}

class StreetMap {
  constructor(anchors, redraw) {
    Object.assign(this, { anchors, redraw, address: null, tiles: new Map(), timer: null });
    const [toggle, form, input] = ["map-toggle", "map-form", "map-address"].map(byId);
    const showForm = (isShown) => {
      form.hidden = !isShown;
      toggle.ariaExpanded = isShown;
    };
    toggle.hidden = !anchors.length;
    input.value = `https://tile.${USUAL_TILE_HOST}/{z}/{x}/{y}.png`;
    toggle.addEventListener("click", () => (this.address ? this.use(null) : showForm(form.hidden)));
    form.addEventListener("submit", (submission) => {
      submission.preventDefault();
      showForm(false);
      this.use(input.value.trim());
    });
  }

  use(address) {
    clearTimeout(this.timer);
    Object.assign(this, { address, tiles: new Map() });
    byId("map-toggle").textContent = address ? "Hide the map" : "Street map…";
    byId("map-credit").hidden = !address?.includes("openstreetmap");
    byId("map-failure").hidden = true;
    this.redraw();
  }

  /** `toScreen` takes the map frame's metres to the area's pixels. */
  paint(ctx, width, height, toScreen) {
    if (!this.address) return;
    const middle = toScreen.inverse().transformPoint({ x: width / 2, y: height / 2 });
    const distance = ([x, y]) => Math.hypot(x - middle.x, y - middle.y);
    const anchor = this.anchors.reduce((a, b) => (distance(b) < distance(a) ? b : a));
    const world = toScreen.multiply(localProjection(anchor).inverse());
    const zoom = clamp(
      Math.round(Math.log2(Math.hypot(world.a, world.b) / TILE_PX)),
      0,
      DEEPEST_TILE_ZOOM,
    );
    const count = 2 ** zoom;
    const grid = world.scale(1 / count);
    const corners = [
      [0, 0],
      [width, 0],
      [0, height],
      [width, height],
    ].map(([x, y]) => grid.inverse().transformPoint({ x, y }));
    const [[west, east], [north, south]] = ["x", "y"].map((axis) => {
      const numbers = corners.map((corner) => Math.floor(corner[axis]));
      return [Math.min(...numbers), Math.max(...numbers)];
    });
    if (!((east - west + 1) * (south - north + 1) <= MOST_TILES_IN_VIEW)) return;

    const missing = [];
    for (let y = Math.max(north, 0); y <= Math.min(south, count - 1); y++) {
      for (let x = west; x <= east; x++) {
        const numbers = { z: zoom, x: ((x % count) + count) % count, y };
        const address = this.address.replace(/\{([xyz])\}/g, (_, name) => numbers[name]);
        const tile = this.tiles.get(address);
        if (!tile) missing.push(address);
        if (!tile?.complete || !tile.naturalWidth) continue;
        const { a, b, c, d, e, f } = grid.translate(x, y);
        ctx.save();
        ctx.transform(a, b, c, d, e, f);
        ctx.drawImage(tile, 0, 0, 1.003, 1.003); // the overlap hides the seams
        ctx.restore();
      }
    }
    ctx.fillStyle = "#ffffff50"; // so that the track stands out
    ctx.fillRect(0, 0, width, height);
    clearTimeout(this.timer);
    this.timer = setTimeout(() => missing.forEach((address) => this.load(address)), SETTLE_MS);
  }

  load(address) {
    const tile = new Image();
    tile.addEventListener("load", this.redraw);
    tile.addEventListener("error", () => (byId("map-failure").hidden = !this.tiles.has(address)));
    this.tiles.set(address, Object.assign(tile, { src: address }));
  }
}
