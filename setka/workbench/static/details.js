// The details of the chosen point, line or observation, with what can be done to it.

import { button, element, form } from "./dom.js";
import { act } from "./server.js";

function renaming(name, label, place) {
  const input = element("input", { "aria-label": `New name for ${name}`, placeholder: "new name", required: true });
  const submit = () => act("rename", { name, new_name: input.value, place });
  return form(submit, input, element("button", {}, label));
}

function excluding(place, what) {
  if (!place) return null;
  const [verb, action] = place.is_excluded ? ["Restore", "restore"] : ["Exclude", "exclude"];
  return button(`${verb} ${what}`, () => act(action, { place: place.text }), { title: place.text, "data-key": what });
}

export function ofObservation(details, choose, canEdit) {
  const { label, figures, state, points, station, place, setup, source = [] } = details;
  const target = points.at(-1);
  const lines = source.map(([number, text, isIt]) => element(isIt ? "mark" : "span", {}, `${number}  ${text}\n`));
  return [
    element("h3", {}, label),
    element("p", { class: state }, figures, state && ` (${state.replace("-", " ")})`),
    place && element("p", { class: "soft" }, place.text),
    lines.length > 0 && element("pre", { tabindex: 0 }, lines),
    details.note && element("p", { class: "soft" }, details.note),
    canEdit && element("div", { class: "row" }, excluding(place, "this line"), excluding(setup, "the set-up")),
    canEdit && place && target !== station && renaming(target, `Rename ${target} in this line`, place.text),
    canEdit && setup && renaming(station, `Rename ${station} in this set-up`, setup.text),
    element("div", { class: "row" }, points.map((name) => button(`Point ${name}`, () => choose({ points: [name] })))),
  ];
}

export function observationList(observations, choose) {
  const items = observations.map(({ row, label, figures, state }) => element("li", {}, button(
    [element("span", {}, label), element("span", { class: "soft" }, figures)],
    () => choose({ row }),
    { class: `choice ${state}`, "data-key": `row-${row}` },
  )));
  return element("ul", {}, items);
}

export function ofPoints(details, choose) {
  const { points, observations, figures, description } = details;
  const [name] = points;
  const holding = details.is_control ? ["Free this point", "free"] : ["Hold this point", "hold"];
  return [
    element("h3", {}, points.length > 1 ? points.join(" – ") : `Point ${name}`),
    figures && [
      description && element("p", { class: "soft" }, description),
      figures.map(([axis, text]) => element("p", {}, `${axis} = ${text}`)),
      element("div", { class: "row" }, button(holding[0], () => act(holding[1], { name }), { "data-key": "hold" })),
      renaming(name, "Rename it everywhere", ""),
    ],
    observationList(observations, choose),
  ];
}
