// The map: a canvas of the points, under a drawing of the axes, the lines and the chosen point.

const MARGIN = { left: 58, right: 14, top: 8, bottom: 24 };
const PADDING = 9; // pixels by which the map reaches beyond its outer points
const CROSS_SPACING = 11; // pixels; of refuted points that are closer, one is marked
const NO_AXIS = { name: "", low: 0, high: 0, values: [0], stride: 0, step: () => 0, at: () => 0 };

class PointMap {
  constructor(study) {
    this.study = study;
    [this.x, this.y = NO_AXIS] = study.shown.map((number) => study.axes[number]);
    this.canvas = html("canvas");
    this.drawing = svg("svg", { "aria-hidden": true });
    this.cursor = svg("circle", { r: 6, class: "cursor" });
    this.names = [html("div", { class: "x-name" }), html("div", { class: "y-name" })];
    const label = "Map of the points. The arrow keys choose a neighbouring point.";
    const attributes = { class: "map", tabindex: 0, role: "application", "aria-label": label };
    this.element = html("div", attributes, this.canvas, this.drawing);
  }

  across(value) {
    return PADDING + shareAlong(this.x, value) * (this.width - 2 * PADDING);
  }

  down(value) {
    return this.height - PADDING - shareAlong(this.y, value) * (this.height - 2 * PADDING);
  }

  // The slice that `point` lies in is drawn.
  draw(colouring, point) {
    this.width = Math.max(100, this.element.clientWidth - MARGIN.left - MARGIN.right);
    this.height = this.y === NO_AXIS ? 90 : Math.round(0.9 * this.width);
    this.element.style.height = `${this.height + MARGIN.top + MARGIN.bottom}px`;
    Object.assign(this.canvas, { width: this.width, height: this.height });
    Object.assign(this.canvas.style, { left: `${MARGIN.left}px`, top: `${MARGIN.top}px` });
    this.names[0].textContent = titled(this.x);
    this.names[1].textContent = titled(this.y);
    const context = this.canvas.getContext("2d");
    const points = this.study.isGrid
      ? this.drawCells(context, colouring, point)
      : this.drawDots(context, colouring);
    const crosses = colouring.marksRefuted ? this.crosses(points) : "";
    const lines = this.lines(point);
    const parts = [this.ticks(), lines, svg("path", { class: "crosses", d: crosses }), this.cursor];
    const transform = `translate(${MARGIN.left} ${MARGIN.top})`;
    this.drawing.replaceChildren(svg("g", { transform }, ...parts));
    return { hasCrosses: Boolean(crosses), lines };
  }

  // For each pixel along a side, the number of the axis's nearest value.
  nearestSteps(axis, length, pixelOf) {
    const pixels = axis.values.map(pixelOf);
    let step = 0;
    return Array.from({ length }, (_, pixel) => {
      while (step + 1 < pixels.length && pixels[step] + pixels[step + 1] < 2 * pixel + 1) step++;
      return step;
    });
  }

  drawCells(context, colouring, point) {
    const { x, y, width, height } = this;
    this.corner = point - x.step(point) * x.stride - y.step(point) * y.stride;
    this.columns = this.nearestSteps(x, width, (value) => this.across(value));
    this.rows = this.nearestSteps(y, height, (value) => height - this.down(value)).reverse();
    const image = context.createImageData(width, height);
    for (let row = 0; row < height; row++) {
      for (let column = 0; column < width; column++) {
        const kind = colouring.paint(this.pointAt(column, row));
        kind.rgb ??= [1, 3, 5].map((i) => parseInt(kind.colour.slice(i, i + 2), 16));
        const shade = kind.hatched && (row + column) % 5 === 0 ? 0.55 : 1;
        const at = 4 * (row * width + column);
        for (let i = 0; i < 3; i++) image.data[at + i] = shade * kind.rgb[i];
        image.data[at + 3] = 255;
      }
    }
    context.putImageData(image, 0, 0);
    return x.values.flatMap((_, i) => y.values.map((_, j) => this.corner + i * x.stride + j * y.stride));
  }

  drawDots(context, colouring) {
    const points = Array.from({ length: this.study.count }, (_, point) => point);
    this.dots = points.map((point) => this.placeOf(point));
    const size = Math.min(9, Math.max(2, (0.6 * this.width) / Math.sqrt(points.length)));
    context.strokeStyle = "#555555";
    this.dots.forEach(([left, top], point) => {
      const kind = colouring.paint(point);
      const square = [left - size / 2, top - size / 2, size, size];
      context.fillStyle = kind.colour;
      context.fillRect(...square);
      if (size > 4 || kind.hatched) context.strokeRect(...square);
    });
    return points;
  }

  placeOf(point) {
    return [this.across(this.x.at(point)), this.down(this.y.at(point))];
  }

  crosses(points) {
    const { theorems, columns } = this.study;
    const marks = new Map();
    for (const point of points) {
      if (theorems.some((_, k) => columns.verdict(point * theorems.length + k) === "refuted")) {
        const [left, top] = this.placeOf(point);
        const bin = [left, top].map((pixel) => Math.round(pixel / CROSS_SPACING)).join();
        marks.set(bin, `M${left - 3} ${top - 3}l6 6m0 -6l-6 6`);
      }
    }
    return [...marks.values()].join("");
  }

  lines(point) {
    const others = this.study.axes.filter((axis) => axis !== this.x && axis !== this.y);
    const slice = (number, axis) => number * axis.values.length + axis.step(point);
    const lines = this.study.lines.length ? this.study.lines[others.reduce(slice, 0)] : [];
    const [wide, high] = [this.width - 2 * PADDING, this.height - 2 * PADDING];
    return lines.map((line) => {
      const points = line.points.map(([u, v]) => [PADDING + u * wide, PADDING + (1 - v) * high]);
      const theorem = this.study.theorems[line.theorem];
      const style = theorem ? { stroke: theorem.colour, class: "outline" } : { stroke: "#000000" };
      const name = theorem ? `edge of the conditions of ${theorem.title}` : "true boundary";
      return svg("polyline", { points: points.join(" "), "data-name": name, ...style });
    });
  }

  ticks() {
    const { width, height } = this;
    const below = ticksOf(this.x, Math.max(2, Math.floor(width / 65))).flatMap((value) => [
      svg("path", { class: "frame", d: `M${this.across(value)} ${height}v4` }),
      svg("text", { x: this.across(value), y: height + 17, "text-anchor": "middle" }, valueInWords(this.x, value)),
    ]);
    const beside = (this.y === NO_AXIS ? [] : ticksOf(this.y, 6)).flatMap((value) => [
      svg("path", { class: "frame", d: `M0 ${this.down(value)}h-4` }),
      svg("text", { x: -7, y: this.down(value) + 4, "text-anchor": "end" }, valueInWords(this.y, value)),
    ]);
    return [svg("rect", { class: "frame", width, height }), ...below, ...beside];
  }

  mark(point) {
    const [cx, cy] = this.placeOf(point);
    filled(this.cursor, { cx, cy }, []);
  }

  pointAt(left, top) {
    if (!this.study.isGrid) return this.nearestDot(left, top, () => true);
    return this.corner + this.columns[left] * this.x.stride + this.rows[top] * this.y.stride;
  }

  // Returns undefined for a pointer that is beside the map.
  pointUnder(event) {
    const box = this.canvas.getBoundingClientRect();
    const [left, top] = [event.clientX - box.left, event.clientY - box.top].map(Math.floor);
    const isInside = left >= 0 && left < this.width && top >= 0 && top < this.height;
    return isInside ? this.pointAt(left, top) : undefined;
  }

  nearestDot(left, top, isAllowed) {
    let [nearest, least] = [undefined, Infinity];
    this.dots.forEach((dot, point) => {
      const [right, below] = [dot[0] - left, dot[1] - top];
      const distance = right * right + below * below;
      if (distance < least && isAllowed(right, -below)) [nearest, least] = [point, distance];
    });
    return nearest;
  }

  // The next point in a direction, or the same one at the map's edge.
  neighbour(point, right, up) {
    if (!this.study.isGrid) {
      const isAhead = (dx, dy) => dx * right + dy * up > Math.abs(dx * up - dy * right);
      return this.nearestDot(...this.dots[point], isAhead) ?? point;
    }
    const [axis, change] = right ? [this.x, right] : [this.y, up];
    return axis.step(point) + change in axis.values ? point + change * axis.stride : point;
  }
}
