"use strict";

const collator = new Intl.Collator(undefined, { numeric: true });

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const numeric = heading.classList.contains("n");
  const keyed = Array.from(body.rows, (row) => {
    const text = row.cells[heading.cellIndex].textContent;
    // A ratio sorts by its denominator. English groups thousands with commas, and other languages with spaces.
    const digits = text.replace(/^<?1:|\s/g, "").replace(/,/g, document.documentElement.lang === "en" ? "" : ".");
    return { row, text, number: text === "∞" ? Infinity : parseFloat(digits) };
  });
  keyed.sort((a, b) => {
    if (!a.text || !b.text) return !a.text - !b.text; // empty cells go last either way
    return sign * ((numeric && a.number - b.number) || collator.compare(a.text, b.text));
  });
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  body.replaceChildren(...keyed.map((item) => item.row));
}

for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => sortBy(heading));
  heading.addEventListener("keydown", (event) => { if (event.key === "Enter") sortBy(heading); });
}

// Zooming spreads the points apart. Symbols and ellipses keep their size, so the error scale stays true.
function animateMap(map) {
  const { width, height } = map.viewBox.baseVal;
  const points = Array.from(map.querySelectorAll(".point"), (node) => (
    { node, label: node.querySelector("text"), x: +node.dataset.x, y: +node.dataset.y }));
  let view = { zoom: 1, x: 0, y: 0 };
  let grip = null;

  function draw() {
    document.getElementById("lines").setAttribute("transform", `translate(${view.x} ${view.y}) scale(${view.zoom})`);
    const labels = [];
    for (const point of points) {
      const x = view.x + view.zoom * point.x, y = view.y + view.zoom * point.y;
      const right = x + 14 + 7.5 * point.label.textContent.length;
      const free = x > -50 && x < width && y > 0 && y < height + 20
        && labels.every((other) => Math.abs(other.y - y) > 18 || other.right < x || other.x > right);
      if (free) labels.push({ x, y, right });
      point.label.style.display = free ? "" : "none";
      point.node.setAttribute("transform", `translate(${x} ${y})`);
    }
    const metres = map.dataset.metres / view.zoom, power = 10 ** Math.floor(Math.log10(160 * metres));
    const length = power * [5, 2, 1].find((step) => step * power <= 160.001 * metres);
    document.getElementById("bar").setAttribute("d", `M0-5V0H${length / metres}V-5`);
    const { unit, thousand } = map.dataset;
    const label = thousand && length >= 1000 ? `${length / 1000} ${thousand}` : `${+length.toPrecision(1)} ${unit}`;
    document.getElementById("bar-label").textContent = label;
  }

  function zoom(factor, at = { x: width / 2, y: height / 2 }) {
    factor = Math.min(Math.max(view.zoom * factor, 0.5), 2000) / view.zoom;
    view = { zoom: view.zoom * factor, x: at.x + (view.x - at.x) * factor, y: at.y + (view.y - at.y) * factor };
    draw();
  }

  const place = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());
  map.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(event.deltaY < 0 ? 1.3 : 1 / 1.3, place(event));
  }, { passive: false });
  map.addEventListener("pointerdown", (event) => {
    grip = { x: place(event).x - view.x, y: place(event).y - view.y };
    map.setPointerCapture(event.pointerId);
  });
  map.addEventListener("pointermove", (event) => {
    if (!grip) return;
    view = { zoom: view.zoom, x: place(event).x - grip.x, y: place(event).y - grip.y };
    draw();
  });
  map.addEventListener("lostpointercapture", () => { grip = null; });
  document.getElementById("zoom-in").addEventListener("click", () => zoom(2));
  document.getElementById("zoom-out").addEventListener("click", () => zoom(0.5));
  document.getElementById("zoom-reset").addEventListener("click", () => {
    view = { zoom: 1, x: 0, y: 0 };
    draw();
  });
  draw();
}

if (document.getElementById("map")) animateMap(document.getElementById("map"));
