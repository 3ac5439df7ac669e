"use strict";

// Plots one point's displacement against time. The point is chosen in the list, or by a click on its name in a table.
document.addEventListener("DOMContentLoaded", () => {
  const data = JSON.parse(document.getElementById("timeline-data").textContent);
  const plot = document.getElementById("timeline-plot");
  const list = document.getElementById("timeline-point");
  const box = { left: 56, right: 960, top: 14, bottom: 310 };
  const [start, end] = [data.times[0], data.times.at(-1)];
  const toX = (time) => box.left + (time - start) / (end - start) * (box.right - box.left);
  let series = [];

  function add(name, attributes, text = "") {
    const node = document.createElementNS(plot.namespaceURI, name);
    for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
    node.textContent = text;
    return plot.appendChild(node);
  }

  function roundStep(span, count) {
    const power = 10 ** Math.floor(Math.log10(span / count));
    return power * [1, 2, 5, 10].find((step) => step * power >= span / count);
  }

  function drawTimeAxis() {
    const hour = 3600000;
    const steps = [1 / 60, 1 / 6, 1, 3, 6, 12, 24, 48, 120, 168, 336, 720, 1440, 2880, 4380, 8766].map((hours) => hours * hour);
    const step = data.dated
      ? steps.find((each) => each >= (end - start) / 8) ?? roundStep((end - start) / hour / 8766, 8) * 8766 * hour
      : Math.max(1, roundStep(end - start, 10));
    for (let time = Math.ceil(start / step) * step; time <= end; time += step) {
      const text = data.dated ? new Date(time).toISOString().slice(0, step < 24 * hour ? 16 : 10).replace("T", " ") : time;
      add("path", { class: "grid", d: `M${toX(time)} ${box.top}V${box.bottom}` });
      add("text", { x: toX(time), y: box.bottom + 20, "text-anchor": "middle" }, text);
    }
  }

  function draw() {
    const point = data.points[list.value];
    const lengths = data.times.map((_, epoch) => {
      const known = point.values.map((values) => values[epoch]).filter((value) => value !== null);
      return known.length ? Math.hypot(...known) : null;
    });
    series = [...point.values, lengths];
    const range = series.flat().reduce(
      ([low, high], value) => [Math.min(low, value ?? 0), Math.max(high, value ?? 0)], [0, data.tolerance ?? 0.1]);
    const step = roundStep(range[1] - range[0], 7);
    const low = Math.floor(range[0] / step) * step;
    const high = (Math.floor(range[1] / step) + 1) * step;
    const toY = (value) => box.bottom - (value - low) / (high - low) * (box.bottom - box.top);

    plot.replaceChildren();
    for (let value = low; value <= high + step / 2; value += step) {
      add("path", { class: Math.abs(value) < step / 2 ? "zero" : "grid", d: `M${box.left} ${toY(value)}H${box.right}` });
      add("text", { x: box.left - 8, y: toY(value) + 4, "text-anchor": "end" }, +value.toFixed(6));
    }
    add("text", { x: 0, y: box.top + 4 }, data.words.mm);
    drawTimeAxis();
    series.forEach((values, number) => {
      // A missing epoch breaks the line, and each reading is a dot, so that one between two gaps still shows.
      const places = values.map((value, epoch) => value === null ? null : `${toX(data.times[epoch]).toFixed(1)} ${toY(value).toFixed(1)}`);
      const line = places.map((place, epoch) => place === null ? "" : (places[epoch - 1] ? "L" : "M") + place).join("");
      add("path", { class: `line axis-${number}`, d: line });
      const dots = places.filter(Boolean).map((place) => `M${place}h0`).join("");
      add("path", { class: `dots axis-${number}`, d: dots, "stroke-width": values.length > 100 ? 2 : 5 });
    });
    if (data.tolerance !== null) add("path", { class: "tolerance", d: `M${box.left} ${toY(data.tolerance)}H${box.right}` });

    const remarks = [];
    if (point.status === "stable") remarks.push(data.words.stable);
    if (point.unjudged) remarks.push(`${data.words.unjudged} ${point.unjudged}.`);
    document.getElementById("timeline-remark").textContent = remarks.join(" ");
    showReading(data.times.length - 1);
  }

  function showReading(epoch) {
    const names = [...data.axes, data.words.length];
    const parts = series.flatMap((values, number) => values[epoch] === null ? [] : `${names[number]} ${values[epoch].toFixed(1)}`);
    const reading = parts.length ? `${parts.join(", ")} ${data.words.mm}` : data.words.unknown;
    document.getElementById("timeline-reading").textContent = `${data.labels[epoch]}: ${reading}`;
  }

  plot.addEventListener("pointermove", (event) => {
    const x = new DOMPoint(event.clientX, event.clientY).matrixTransform(plot.getScreenCTM().inverse()).x;
    const gaps = data.times.map((time) => Math.abs(toX(time) - x));
    showReading(gaps.reduce((nearest, gap, epoch) => gap < gaps[nearest] ? epoch : nearest, 0));
  });
  plot.addEventListener("pointerleave", () => showReading(data.times.length - 1));
  list.addEventListener("change", draw);

  const numbers = new Map(data.points.map((point, number) => [point.id, number]));
  for (const table of document.querySelectorAll("table")) {
    if (table.tHead.rows[0].cells[0].textContent !== "point") continue;
    for (const { cells: [cell] } of table.tBodies[0].rows) {
      if (!numbers.has(cell.textContent)) continue;
      cell.classList.add("link");
      cell.addEventListener("click", () => {
        list.value = numbers.get(cell.textContent);
        draw();
        plot.scrollIntoView({ block: "nearest" });
      });
    }
  }
  draw();
});
