// The map. Zooming spreads the points apart, while symbols and ellipses keep their size, as in the report.

import { byId, fill, shape } from "./dom.js";

const MARGIN = 45; // pixels
const CLICK = 4; // pixels; a pointer that moves further is dragging
const REACH = 12; // pixels, within which a point or a line is hit
const MOST_LABELS = 150;
const MANY_POINTS = 300; // Beyond this, plain points share their paths, since thousands of elements are slow to draw.
const DOT = 2.4; // pixels
const UNCHECKED = 0.01; // a smaller redundancy number
const MARKS = { control: "M0-7L6 4H-6Z", "left-out": "M-5-5L5 5M-5 5L5-5" };

const roundDown = (value) => {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [5, 2, 1].find((step) => step * power <= value * 1.000001);
};

// An ellipse as two arcs. Its major axis is turned clockwise from the screen's x by `angle`, in radians.
function ellipsePath(x, y, major, minor, angle) {
  const end = (side) => `${(x + side * major * Math.cos(angle)).toFixed(2)} ${(y + side * major * Math.sin(angle)).toFixed(2)}`;
  // An arc's radii grow until it reaches its end. They start smaller, so that rounding cannot flatten it.
  const arc = `A${(major / 2).toPrecision(4)} ${(minor / 2).toPrecision(4)} ${(angle * 180 / Math.PI).toFixed(1)} 0 0 `;
  return `M${end(1)}${arc}${end(-1)}${arc}${end(1)}Z`;
}

export class NetworkMap {
  // `handlers` has clickPoint(name), clickGround(place, line), canMove(name) and move(name, place).
  constructor(svg, handlers) {
    this.svg = svg;
    this.handlers = handlers;
    this.content = { points: [], lines: [], enlargement: 1 };
    this.chosen = [];
    this.view = null; // the centre in metres, and the metres in a pixel; null to fit the network
    svg.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(event.deltaY < 0 ? 1.3 : 1 / 1.3, this.placeOf(event));
    }, { passive: false });
    svg.addEventListener("pointerdown", (event) => this.press(event));
    svg.addEventListener("pointermove", (event) => this.drag(event));
    svg.addEventListener("pointerup", (event) => this.release(event));
    byId("zoom-in").addEventListener("click", () => this.zoom(2));
    byId("zoom-out").addEventListener("click", () => this.zoom(0.5));
    byId("zoom-reset").addEventListener("click", () => this.fit());
    new ResizeObserver(() => this.draw()).observe(svg);
  }

  // A line of `content` is [start, end, state, redundancy], with its ends as places in the list of points.
  show(content) {
    if (this.grip?.isDragging && this.grip.point) return;
    this.content = content;
    this.draw();
  }

  fit() {
    this.view = null;
    this.draw();
  }

  // Mark a point, a line or a route, and bring it into the view.
  choose(names) {
    if (JSON.stringify(names) === JSON.stringify(this.chosen)) return;
    this.chosen = names;
    const [first] = this.chosenPoints();
    if (first && this.view && !this.isVisible(this.pixelOf(first))) this.view = { ...this.view, east: first.east, north: first.north };
    this.draw();
  }

  chosenPoints() {
    return this.chosen.map((name) => this.content.points.find((point) => point.name === name)).filter(Boolean);
  }

  currentView() {
    if (this.view) return this.view;
    const { points } = this.content;
    if (points.length < 2) return { east: points[0]?.east ?? 1000, north: points[0]?.north ?? 1000, metres: 2 };
    const range = (key) => points.reduce(([low, high], point) => [Math.min(low, point[key]), Math.max(high, point[key])], [Infinity, -Infinity]);
    const [[west, east], [south, north]] = [range("east"), range("north")];
    const metres = Math.max((east - west) / (this.width - 2 * MARGIN), (north - south) / (this.height - 2 * MARGIN));
    return { east: (west + east) / 2, north: (south + north) / 2, metres: metres || 1 };
  }

  pixelOf({ east, north }) {
    const view = this.drawnView;
    return { x: this.width / 2 + (east - view.east) / view.metres, y: this.height / 2 - (north - view.north) / view.metres };
  }

  placeOf(event) {
    const box = this.svg.getBoundingClientRect();
    const { east, north, metres } = this.drawnView;
    return {
      east: east + (event.clientX - box.left - box.width / 2) * metres,
      north: north - (event.clientY - box.top - box.height / 2) * metres,
    };
  }

  isVisible({ x, y }) {
    return x > -20 && x < this.width + 20 && y > -20 && y < this.height + 20;
  }

  zoom(factor, about = this.drawnView) {
    const { east, north, metres } = this.drawnView;
    this.view = { east: about.east + (east - about.east) / factor, north: about.north + (north - about.north) / factor, metres: metres / factor };
    this.draw();
  }

  pointNear(place) {
    const distance = (point) => Math.hypot(point.east - place.east, point.north - place.north);
    const near = this.content.points.filter((point) => distance(point) < REACH * this.drawnView.metres);
    return near.sort((a, b) => distance(a) - distance(b))[0];
  }

  lineNear(place) {
    let best = { distance: REACH / 2 * this.drawnView.metres };
    for (const [start, end] of this.content.lines) {
      const [a, b] = [this.content.points[start], this.content.points[end]];
      const [east, north] = [b.east - a.east, b.north - a.north];
      const along = ((place.east - a.east) * east + (place.north - a.north) * north) / (east ** 2 + north ** 2);
      const distance = Math.hypot(a.east + along * east - place.east, a.north + along * north - place.north);
      if (along > 0 && along < 1 && distance < best.distance) best = { distance, names: [a.name, b.name] };
    }
    return best.names;
  }

  press(event) {
    const place = this.placeOf(event);
    const hit = this.pointNear(place);
    this.grip = { place, hit, point: hit && this.handlers.canMove(hit.name) ? hit : null, x: event.clientX, y: event.clientY };
    this.svg.setPointerCapture(event.pointerId);
  }

  drag(event) {
    const { grip } = this;
    if (!grip) return;
    grip.isDragging ||= Math.hypot(event.clientX - grip.x, event.clientY - grip.y) > CLICK;
    if (!grip.isDragging) return;
    const place = this.placeOf(event);
    const { east, north, metres } = this.drawnView;
    if (grip.point) Object.assign(grip.point, place);
    this.view = grip.point ? this.drawnView : { east: east + grip.place.east - place.east, north: north + grip.place.north - place.north, metres };
    this.draw();
  }

  release(event) {
    const { grip } = this;
    this.grip = null;
    if (!grip) return;
    if (grip.isDragging) {
      if (grip.point) this.handlers.move(grip.point.name, this.placeOf(event));
    } else if (grip.hit) {
      this.handlers.clickPoint(grip.hit.name);
    } else {
      this.handlers.clickGround(grip.place, this.lineNear(grip.place));
    }
  }

  // Keep the present view, so that the map does not jump while points are being placed.
  holdView() {
    this.view = this.drawnView;
  }

  draw() {
    const box = this.svg.getBoundingClientRect();
    if (!box.width) return;
    [this.width, this.height] = [box.width, box.height];
    this.drawnView = this.currentView();
    const fitted = this.view ? this.fittedMetres() : this.drawnView.metres;
    const perMetre = this.content.enlargement / fitted; // pixels for a metre of error
    const pixels = this.content.points.map((point) => this.pixelOf(point));
    const route = this.chosenPoints().map((point) => this.pixelOf(point));
    const chosen = route.length > 1 && shape("path", { id: "chosen-path", d: `M${route.map(({ x, y }) => `${x} ${y}`).join("L")}` });
    fill(this.svg, chosen, this.lines(pixels), this.points(pixels, perMetre), this.scales(perMetre));
    // Suspect lines are drawn again on top, since the ellipses of a crowded map would hide them.
    const suspects = this.svg.querySelector("#lines .suspect");
    if (suspects && pixels.length > MANY_POINTS) this.svg.append(shape("path", { id: "suspects", d: suspects.getAttribute("d") }));
  }

  fittedMetres() {
    const { view } = this;
    this.view = null;
    const { metres } = this.currentView();
    this.view = view;
    return metres;
  }

  lines(pixels) {
    const paths = {};
    const labels = [];
    for (const [start, end, state, redundancy] of this.content.lines) {
      const [a, b] = [pixels[start], pixels[end]];
      const isChecked = redundancy == null || redundancy >= UNCHECKED;
      (paths[isChecked ? state : "left-out"] ??= []).push(`M${a.x.toFixed(1)} ${a.y.toFixed(1)}L${b.x.toFixed(1)} ${b.y.toFixed(1)}`);
      if (redundancy != null && this.content.lines.length <= MOST_LABELS / 3) {
        const place = { x: 0.6 * a.x + 0.4 * b.x, y: 0.6 * a.y + 0.4 * b.y + 4 };
        labels.push(shape("text", { class: "redundancy", ...place }, redundancy.toFixed(2)));
      }
    }
    const drawn = Object.entries(paths).map(([state, pieces]) => shape("path", { class: state, d: pieces.join("") }));
    return [shape("g", { id: "lines" }, drawn), labels];
  }

  points(pixels, perMetre) {
    const labelled = [];
    const isCrowded = pixels.filter((pixel) => this.isVisible(pixel)).length > MANY_POINTS; // Then only control is named.
    const shared = { ellipses: "", dots: "" };
    const single = this.content.points.map((point, number) => {
      const { x, y } = pixels[number];
      if (!this.isVisible({ x, y })) return null;
      const isChosen = this.chosen.includes(point.name);
      const right = x + 14 + 7.5 * point.name.length;
      const mayBeNamed = labelled.length < MOST_LABELS && (!isCrowded || point.state === "control");
      const hasRoom = mayBeNamed && labelled.every((other) => Math.abs(other.y - y) > 16 || other.right < x || other.x > right);
      if (hasRoom) labelled.push({ x, y, right });
      const ellipse = { rx: point.major * perMetre, ry: Math.max(point.minor * perMetre, 0.1), transform: `rotate(${point.azimuth * 180 / Math.PI - 90})` };
      const isPlain = point.state === "adjusted" && !(hasRoom || isChosen || point.isPlanned || point.height > 0);
      if (isPlain && isCrowded) {
        if (point.major > 0) shared.ellipses += ellipsePath(x, y, ellipse.rx, ellipse.ry, point.azimuth - Math.PI / 2);
        shared.dots += ellipsePath(x, y, DOT, DOT, 0);
        return null;
      }
      const classes = `point ${point.state}${isChosen ? " chosen" : ""}${point.isPlanned ? " planned" : ""}`;
      return shape(
        "g",
        { class: classes, transform: `translate(${x} ${y})`, "data-name": point.name },
        isChosen && shape("circle", { class: "target", r: REACH }),
        point.major > 0 && shape("ellipse", ellipse),
        point.height > 0 && shape("path", { class: "height", d: `M0 ${-point.height * perMetre}V${point.height * perMetre}` }),
        MARKS[point.state] ? shape("path", { class: "mark", d: MARKS[point.state] }) : shape("circle", { class: "mark", r: DOT }),
        (hasRoom || isChosen) && shape("text", { x: 7, y: -6 }, point.name),
      );
    });
    const paths = [shape("path", { class: "ellipses", d: shared.ellipses }), shape("path", { class: "mark", d: shared.dots })];
    return [shape("g", { class: "point adjusted" }, paths), single];
  }

  scales(perMetre) {
    const bar = (x, pixels, label, kind) => shape(
      "g",
      { class: "scale", transform: `translate(${x} ${this.height - 12})` },
      shape("path", { class: kind, d: `M0-5V0H${pixels}V-5` }),
      shape("text", { y: -9 }, label),
    );
    const { metres } = this.drawnView;
    const length = roundDown(130 * metres);
    const error = roundDown(45 / perMetre);
    const hasErrors = this.content.points.some((point) => point.major > 0 || point.height > 0);
    return [
      bar(14, length / metres, length >= 1000 ? `${length / 1000} km` : `${+length.toPrecision(1)} m`, ""),
      hasErrors && bar(this.width - 115, error * perMetre, `${+(error * 1000).toPrecision(1)} mm of error`, "error"),
    ];
  }
}
