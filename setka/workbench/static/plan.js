// Drawing a plan: its tools, and the fields that do the same by keyboard.

import { button, byId, element, fill, form, keepingFocus } from "./dom.js";
import { act } from "./server.js";

const CONTROL_SIGMA = 10; // mm
const TOOLS = {
  move: ["Choose and move", "Click a point or a sight to see it. Drag a planned point to move it."],
  control: ["Control point", "Click on the map to place control."],
  point: ["New point", "Click on the map to place a new point."],
  sight: ["Sight", "Click a station, and then each of its targets. Click the station again to leave it."],
};

export class Planner {
  constructor(kinds, choose) {
    this.choose = choose;
    this.plan = { points: [], sights: [] };
    this.network = null; // the last map that the server computed
    this.tool = "control";
    this.station = null;
    this.taken = new Set(); // names that were given before the server has confirmed them
    this.kind = element("select", { "aria-label": "Kind of sight" }, kinds.map((kind) => element("option", {}, kind)));
    this.bothWays = element("input", { type: "checkbox", checked: true });
  }

  showTools(canExtendJob) {
    this.canExtendJob = canExtendJob;
    const tools = Object.entries(TOOLS).map(([tool, [label]]) => button(label, () => {
      this.tool = tool;
      this.station = null;
      this.showTools(this.canExtendJob);
      this.choose(null);
    }, { "aria-pressed": String(tool === this.tool), "data-key": `tool-${tool}` }));
    const begin = (onNetwork) => () => {
      this.taken.clear();
      this.network = null;
      this.tool = onNetwork ? "point" : "control";
      act("new_plan", { on_network: onNetwork });
    };
    keepingFocus(() => fill(byId("plan-tools"), element(
      "div",
      { class: "row" },
      tools,
      this.tool === "sight" && [this.kind, element("label", {}, this.bothWays, " both ways")],
      element("span", { class: "commands" }, button("New plan", begin(false)), " ", canExtendJob && button("Plan on the adjusted network", begin(true))),
    )));
  }

  pointCalled(name) {
    return this.plan.points.find((point) => point.name === name);
  }

  unusedName(letter) {
    const names = new Set([...this.taken, ...[...this.plan.points, ...this.network?.points ?? []].map(({ name }) => name)]);
    let number = 1;
    while (names.has(`${letter}${number}`)) number += 1;
    this.taken.add(`${letter}${number}`);
    return `${letter}${number}`;
  }

  addPoint(place, isControl) {
    act("put_point", { name: this.unusedName(isControl ? "C" : "N"), ...place, is_control: isControl, sigma: CONTROL_SIGMA });
  }

  addSight(start, end) {
    act("add_sight", { start, end, kind: this.kind.value, both_ways: this.bothWays.checked });
  }

  move(name, place) {
    act("put_point", { ...this.pointCalled(name), ...place });
  }

  clickPoint(name) {
    if (this.tool !== "sight") return this.choose({ points: [name] });
    if (this.station && this.station !== name) return this.addSight(this.station, name);
    this.station = this.station ? null : name;
    return this.choose(this.station && { points: [name] });
  }

  // The computed map, with the planned points and sights as they are now, even if they cannot be computed yet.
  mapContent(computed, hasFiles) {
    this.network = computed ?? (hasFiles ? this.network : null);
    const stale = computed ? {} : { major: 0, height: 0 };
    const points = (this.network?.points ?? []).map((point) => ({ ...point, ...stale }));
    const places = new Map(points.map(({ name }, place) => [name, place]));
    for (const { name, east, north, is_control: isControl } of this.plan.points) {
      if (!places.has(name)) places.set(name, points.push({ name, state: "adjusted" }) - 1);
      Object.assign(points[places.get(name)], { east, north, isPlanned: true }, isControl && { state: "control" });
    }
    const planned = this.plan.sights.filter(({ start, end }) => places.has(start) && places.has(end));
    const lines = planned.map(({ start, end }) => [places.get(start), places.get(end), "planned", null]);
    return { points, lines: [...this.network?.lines ?? [], ...lines], enlargement: this.network?.enlargement ?? 1 };
  }

  // What is shown while nothing is chosen.
  help() {
    const [north, east] = ["x, m", "y, m"].map((label) => numberField(label));
    const isControl = element("input", { type: "checkbox" });
    const [start, end] = ["from", "to"].map((label) => element("input", { placeholder: label, "aria-label": label, required: true }));
    return [
      element("p", { class: "soft" }, TOOLS[this.tool][1], " The number on a sight is its least redundancy."),
      element("h3", {}, "Or type them"),
      form(
        () => this.addPoint({ north: north.valueAsNumber, east: east.valueAsNumber }, isControl.checked),
        north, east, element("label", {}, isControl, " control"), element("button", {}, "Add point"),
      ),
      form(() => this.addSight(start.value, end.value), start, end, element("button", {}, "Add sight")),
    ];
  }

  // The fields of a planned point, and the planned sights at a point or along a line.
  editor(names) {
    const point = names.length === 1 && this.pointCalled(names[0]);
    const isMeant = ({ start, end }) => (names.length === 1 ? [start, end].includes(names[0]) : names.includes(start) && names.includes(end));
    const sights = this.plan.sights.filter(isMeant).map((sight) => element(
      "li",
      {},
      `${sight.start} → ${sight.end}, ${sight.kind}`,
      button("Delete", () => act("delete_sight", sight), { class: "remedy", "aria-label": `Delete the sight from ${sight.start} to ${sight.end}` }),
    ));
    return [point && this.pointFields(point), element("ul", {}, sights)];
  }

  pointFields(point) {
    const name = element("input", { value: point.name, "aria-label": "name", required: true });
    const north = numberField("x, m", point.north);
    const east = numberField("y, m", point.east);
    const sigma = numberField("sigma of control, mm", point.sigma);
    const isControl = element("input", { type: "checkbox", checked: point.is_control });
    const apply = async () => {
      const numbers = { north: north.valueAsNumber, east: east.valueAsNumber, sigma: sigma.valueAsNumber };
      await act("put_point", { name: point.name, new_name: name.value, is_control: isControl.checked, ...numbers });
      this.choose({ points: [name.value.trim()] });
    };
    const remove = () => {
      act("delete_point", { name: point.name });
      this.choose(null);
    };
    const control = [element("label", {}, isControl, " control, ±"), sigma, "mm"];
    return form(apply, name, north, east, control, element("button", { "data-key": "apply" }, "Apply"), button("Delete point", remove));
  }
}

function numberField(label, value) {
  return element("input", { type: "number", step: "any", placeholder: label, "aria-label": label, title: label, value, required: true });
}
