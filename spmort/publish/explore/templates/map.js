// The map, on a canvas. An area too small to see at the present zoom is drawn as a dot.

const DOT = 3; // The least radius, in pixels.
const MOST_ZOOM = 2000;
const DIRECTIONS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

// Each area's centre, its size, and its outline and box if it has boundaries.
async function shapesOf(map) {
  const [centres, rings, lengths, vertices] = await Promise.all(
    [map.centres, map.rings, map.lengths, map.vertices].map(unpack),
  );
  const [centre, ys] = [records(centres, ["x", "y", "spacing"]), vertices.length / 2];
  let [ring, vertex] = [0, 0];
  return Array.from(rings, (count, area) => {
    const { x, y, spacing } = centre(area);
    const shape = { area, x, y, size: spacing, box: [x, y, x, y], path: count ? new Path2D() : null };
    for (let r = 0; r < count; r++, ring++) {
      for (let k = 0; k < lengths[ring]; k++, vertex++) {
        const [u, v, box] = [vertices[vertex], vertices[ys + vertex], shape.box];
        shape.path[k ? "lineTo" : "moveTo"](u, v);
        shape.box = [Math.min(box[0], u), Math.min(box[1], v), Math.max(box[2], u), Math.max(box[3], v)];
      }
      shape.path.closePath();
    }
    if (count) shape.size = Math.sqrt((shape.box[2] - shape.box[0]) * (shape.box[3] - shape.box[1]));
    return shape;
  });
}

class AreaMap {
  constructor(canvas, shapes, frames, choose) {
    Object.assign(this, { canvas, shapes, frames, choose, colours: [], chosen: null, zoom: 1, pointers: new Map() });
    this.largestFirst = [...shapes].sort((a, b) => b.size - a.size);
    this.extent = [2, 3].map((k) => Math.max(...frames.map((frame) => frame[k])));
    this.centre = this.extent.map((side) => side / 2);
    this.pen = canvas.getContext("2d");
    new ResizeObserver(() => this.draw()).observe(canvas);
    canvas.addEventListener("keydown", (event) => this.onKey(event));
    canvas.addEventListener("dblclick", (event) => this.zoomBy(2, [event.offsetX, event.offsetY]));
    canvas.addEventListener("wheel", (event) => this.onWheel(event), { passive: false });
    // One finger scrolls the page. Two are the map's.
    canvas.addEventListener("touchmove", (event) => event.touches.length > 1 && event.cancelable && event.preventDefault(), { passive: false });
    canvas.addEventListener("pointerdown", (event) => this.onPress(event));
    canvas.addEventListener("pointermove", (event) => this.onMove(event));
    canvas.addEventListener("pointerup", (event) => this.onRelease(event));
    canvas.addEventListener("pointercancel", (event) => this.pointers.delete(event.pointerId));
  }

  get size() {
    return [this.canvas.clientWidth, this.canvas.clientHeight];
  }

  // Pixels for each step of the grid.
  get scale() {
    return this.zoom * Math.min(...this.size.map((side, k) => side / this.extent[k]));
  }

  toPixel(point) {
    return point.map((value, k) => (value - this.centre[k]) * this.scale + this.size[k] / 2);
  }

  toGrid(pixel) {
    return pixel.map((value, k) => (value - this.size[k] / 2) / this.scale + this.centre[k]);
  }

  moveTo(centre, zoom) {
    this.zoom = Math.min(Math.max(zoom, 1), MOST_ZOOM);
    this.centre = this.extent.map((side, k) => (this.zoom > 1 ? Math.min(Math.max(centre[k], 0), side) : side / 2));
    this.draw();
  }

  // About a pixel; by default about the chosen area if it is in view.
  zoomBy(factor, pixel) {
    const shape = this.shapes[this.chosen];
    const fixed = pixel ? this.toGrid(pixel) : shape && this.inView(shape) ? [shape.x, shape.y] : this.centre;
    const change = Math.min(this.zoom * factor, MOST_ZOOM) / this.zoom;
    this.moveTo(fixed.map((value, k) => value + (this.centre[k] - value) / change), this.zoom * change);
  }

  inView(shape) {
    return this.toPixel([shape.x, shape.y]).every((value, k) => value > 10 && value < this.size[k] - 10);
  }

  // Show an area as if from afresh: in the whole map, or no nearer than it takes to tell it from its neighbours.
  reveal(area) {
    const shape = this.shapes[area];
    if (!shape) return this.moveTo(this.centre, 1);
    const wholeScale = this.scale / this.zoom;
    const across = Math.max(shape.size, 1) * wholeScale;
    const distances = this.shapes.map(({ x, y }) => Math.hypot(x - shape.x, y - shape.y)).sort((a, b) => a - b);
    const withCompany = (0.45 * Math.min(...this.size)) / (distances.slice(0, 5).at(-1) * wholeScale);
    this.moveTo([shape.x, shape.y], across < 12 ? Math.min(24 / across, shape.path ? Infinity : withCompany) : 1);
  }

  // Go to where the smallest areas crowd together.
  showDensest() {
    const small = this.largestFirst.slice(-Math.min(Math.ceil(this.shapes.length / 10), 500));
    const typical = Math.max(small[small.length >> 1].size, 1);
    const crowd = (a) => small.filter((b) => Math.hypot(a.x - b.x, a.y - b.y) < 10 * typical).length;
    const middle = small.map((shape) => [crowd(shape), shape]).sort((a, b) => b[0] - a[0])[0][1];
    this.moveTo([middle.x, middle.y], Math.max((this.zoom * 16) / (typical * this.scale), 2));
  }

  show(colours, chosen) {
    Object.assign(this, { colours, chosen });
    this.draw();
  }

  draw() {
    this.waiting ||= requestAnimationFrame(() => {
      this.waiting = 0;
      this.paint();
    });
  }

  paint() {
    const { canvas, pen, scale, size } = this;
    const density = window.devicePixelRatio;
    [canvas.width, canvas.height] = size.map((side) => Math.round(side * density));
    pen.setTransform(scale * density, 0, 0, scale * density, ...this.toPixel([0, 0]).map((value) => value * density));
    pen.lineJoin = "round";
    const stroke = (path, colour, pixels) => {
      [pen.strokeStyle, pen.lineWidth] = [colour, pixels / scale];
      pen.stroke(path);
    };
    for (const [x0, y0, x1, y1] of this.frames.slice(1)) {
      const frame = new Path2D();
      frame.rect(x0, y0, x1 - x0, y1 - y0);
      stroke(frame, "#9aa3ab", 1);
    }
    const [[x0, y0], [x1, y1]] = [this.toGrid([-20, -20]), this.toGrid(size.map((side) => side + 20))];
    for (const shape of this.largestFirst) {
      if (shape.box[2] < x0 || shape.box[0] > x1 || shape.box[3] < y0 || shape.box[1] > y1) continue;
      const path = this.outline(shape, scale);
      pen.fillStyle = this.colours[shape.area];
      pen.fill(path, "evenodd");
      stroke(path, "#46505a", Math.min(0.7, 0.15 + (shape.size * scale) / 50));
    }
    if (this.chosen !== null) {
      const path = this.outline(this.shapes[this.chosen], scale, 2 * DOT);
      stroke(path, "#fff", 6);
      stroke(path, "#000", 3);
    }
  }

  radius(shape, scale) {
    if (shape.path) return shape.size * scale < 2 * DOT ? DOT : 0;
    return Math.min(Math.max(0.55 * shape.size * scale, DOT), 14);
  }

  outline(shape, scale, least = 0) {
    const radius = this.radius(shape, scale);
    if (!radius) return shape.path;
    const dot = new Path2D();
    dot.arc(shape.x, shape.y, Math.max(radius, least) / scale, 0, 2 * Math.PI);
    return dot;
  }

  // The dot under a pixel, else the polygon, else the nearest area within a finger's width.
  areaAt(pixel) {
    const [scale, [x, y]] = [this.scale, this.toGrid(pixel)];
    const distance = (shape) => Math.hypot(shape.x - x, shape.y - y) * scale;
    const nearest = this.shapes.reduce((a, b) => (distance(b) < distance(a) ? b : a));
    if (distance(nearest) <= this.radius(nearest, scale)) return nearest.area;
    this.pen.resetTransform();
    const holds = ({ box, path }) =>
      path && box[0] <= x && x <= box[2] && box[1] <= y && y <= box[3] && this.pen.isPointInPath(path, x, y, "evenodd");
    return this.largestFirst.findLast(holds)?.area ?? (distance(nearest) < 22 ? nearest.area : null);
  }

  onKey(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key === "+" || event.key === "=") this.zoomBy(2);
    else if (event.key === "-") this.zoomBy(0.5);
    else if (event.key === "Escape") this.choose(null);
    else if (event.key in DIRECTIONS) this.step(...DIRECTIONS[event.key]);
    else return;
    event.preventDefault();
  }

  // To the nearest area in a direction, where straying from the line counts double.
  step(dx, dy) {
    const from = this.shapes[this.chosen] ?? { x: this.centre[0], y: this.centre[1] };
    const cost = ({ x, y }) => {
      const along = (x - from.x) * dx + (y - from.y) * dy;
      return along > 0 ? along + 2 * Math.abs((x - from.x) * dy - (y - from.y) * dx) : Infinity;
    };
    const next = this.shapes.reduce((a, b) => (cost(b) < cost(a) ? b : a));
    if (cost(next) === Infinity) return;
    this.choose(next.area, true);
    if (!this.inView(next)) this.moveTo([next.x, next.y], this.zoom);
  }

  // The wheel alone always scrolls the page.
  onWheel(event) {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    this.zoomBy(event.deltaY < 0 ? 1.25 : 0.8, [event.offsetX, event.offsetY]);
  }

  onPress(event) {
    this.canvas.setPointerCapture(event.pointerId);
    this.pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    this.travelled = this.pointers.size > 1 ? Infinity : 0;
  }

  // One pointer drags and two pinch. With none down, the area under the mouse is named.
  onMove(event) {
    const [before, now] = [this.pointers.get(event.pointerId), [event.offsetX, event.offsetY]];
    if (!before) {
      const area = this.areaAt(now);
      this.canvas.title = area === null ? "" : placeName(area);
      return;
    }
    this.pointers.set(event.pointerId, now);
    const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
    const other = [...this.pointers.values()].find((pixel) => pixel !== now);
    this.travelled += apart(before, now);
    if (other) this.zoomBy((apart(now, other) + 1) / (apart(before, other) + 1), other);
    else this.moveTo(this.centre.map((value, k) => value - (now[k] - before[k]) / this.scale), this.zoom);
  }

  onRelease(event) {
    if (!this.pointers.delete(event.pointerId) || this.travelled > 8) return;
    const area = this.areaAt([event.offsetX, event.offsetY]);
    if (area !== null) this.choose(area);
  }
}
