// The form of options. The server describes its fields, from the declarations that the flags come from too.

import { byId, element, fill } from "./dom.js";
import { act } from "./server.js";

const textOf = (control) => (control.type === "checkbox" ? (control.checked ? "yes" : "") : control.value);

export function field({ name, label, kind, choices, pattern, help }, key = "option") {
  const common = { "data-option": name, "data-key": `${key}-${name}`, name };
  let control;
  if (kind === "switch") control = element("input", { type: "checkbox", ...common });
  else if (choices) control = element("select", common, ["", ...choices].map((word) => element("option", {}, word)));
  else control = element(kind === "lines" ? "textarea" : "input", { placeholder: pattern, spellcheck: "false", ...common });
  control.addEventListener("change", () => act("set_option", { name, text: textOf(control) }));
  return element("label", { class: "field", title: help }, element("span", {}, label), control);
}

export function buildForm([usual, ...others]) {
  const folded = others.map(({ title, fields }) => (
    element("details", {}, element("summary", {}, title), fields.map((each) => field(each)))));
  fill(byId("options"), usual.fields.map((each) => field(each)), folded);
}

// Show the job's values, except in the field that the user is typing in.
export function showValues(options) {
  for (const control of byId("options").querySelectorAll("[data-option]")) {
    const text = options[control.name] ?? "";
    if (control.type === "checkbox") control.checked = Boolean(text);
    else if (control !== document.activeElement || control.tagName === "SELECT") control.value = text;
    control.parentNode.classList.toggle("given", Boolean(text));
  }
  for (const summary of byId("options").querySelectorAll("summary")) {
    summary.classList.toggle("given", Boolean(summary.parentNode.querySelector(".field.given")));
  }
}

export function focusOption(name) {
  const control = byId("options").querySelector(`[data-option="${name}"]`);
  control?.closest("details")?.setAttribute("open", "");
  control?.focus();
}
