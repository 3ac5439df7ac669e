// The verdict and the tables of the report.

import { button, byId, element, fill, keepingFocus } from "./dom.js";
import { field, focusOption } from "./options.js";
import { act } from "./server.js";

function message({ text, remedies }, kind) {
  const buttons = remedies.map(({ name, text: value, label }) => (
    button(label, () => (value ? act("follow_advice", { name, text: value }) : focusOption(name)), { class: "remedy" })));
  return element("li", { class: kind }, kind === "warning" && "Warning: ", text, buttons);
}

function changes(listed) {
  if (!listed) return null;
  return element("p", { class: "changes" }, listed.length ? `Changed: ${listed.join("; ")}.` : "No main figure changed.");
}

// Ask for the sigmas that the files lack. A field that is being typed in stays as it is.
function askFor(missing, fields) {
  const asked = byId("verdict").querySelectorAll("[data-option]");
  if (missing.every((name) => [...asked].some((control) => control.name === name))) return;
  const rows = missing.map((name) => {
    const row = field(fields.get(name), "missing");
    row.append(element("span", { class: "soft" }, fields.get(name).help.replace(" It has no default.", "")));
    return row;
  });
  const headline = element("p", { class: "headline" }, "The files do not say how good the instrument is. Give its sigmas:");
  fill(byId("verdict"), element("div", { class: "verdict" }, headline, rows));
}

export function showVerdict(view, fields, choose) {
  const { errors = [], findings = [], warnings = [], missing = [], suspects = [] } = view;
  if (missing.length) return askFor(missing, fields);
  if (!errors.length && !view.headline) return fill(byId("verdict"));
  const outcome = errors.length ? "fail" : { true: "pass", false: "fail" }[view.passed] ?? "neutral";
  const failure = view.command === "design" ? "The plan cannot be computed yet" : "The job cannot be adjusted as it is";
  const headline = view.was_stopped ? "The computation was stopped" : errors.length ? failure : view.headline;
  const next = suspects.length
    ? button("Show the worst observation", () => choose({ row: suspects[0] }), { class: "remedy", "data-key": "worst" })
    : view.was_stopped && button("Compute again", () => act("reread"), { class: "remedy" });
  const items = [
    errors.map((each) => message(each, "error")),
    findings.map((each) => message(each, "finding")),
    warnings.map((each) => message(each, "warning")),
  ];
  const parts = [element("p", { class: "headline" }, headline, next), changes(view.changes), element("ul", { tabindex: 0 }, items)];
  return keepingFocus(() => fill(byId("verdict"), element("div", { class: `verdict ${outcome}` }, parts)));
}

// Move the focus along a list with the arrow keys, so that the list is one stop for the Tab key.
function onArrows(before, after) {
  return (event) => {
    const other = { [before]: event.target.previousElementSibling, [after]: event.target.nextElementSibling }[event.key];
    if (!other) return;
    event.preventDefault();
    other.focus();
  };
}

function tableOf({ title, grid, links }, choose) {
  const cells = (tag, texts) => texts.map((text, column) => (
    element(tag, { class: grid.numeric[column] ? "n" : text.length < 20 && "short" }, text)));
  const rows = grid.rows.map((texts, number) => {
    const row = element("tr", { class: grid.marks[number] }, cells("td", texts));
    if (!links[number]) return row;
    const pick = () => {
      row.parentNode.querySelector(".chosen")?.classList.remove("chosen");
      row.classList.add("chosen");
      choose(links[number]);
    };
    row.classList.add("linked");
    row.tabIndex = number ? -1 : 0;
    row.dataset.key = `${title}-${number}`;
    row.addEventListener("click", pick);
    row.addEventListener("keydown", (event) => event.key === "Enter" && pick());
    return row;
  });
  const body = element("tbody", { onkeydown: onArrows("ArrowUp", "ArrowDown") }, rows);
  return element("div", { class: "scroll" }, element("table", {}, element("thead", {}, element("tr", {}, cells("th", grid.header))), body));
}

let openTitle = "Points";

export function showTables(view, choose) {
  const sections = view.sections ?? [];
  const open = sections.find((section) => section.title === openTitle) ?? sections[0];
  const tabs = sections.map((section) => {
    const select = () => {
      openTitle = section.title;
      showTables(view, choose);
    };
    const isOpen = section === open;
    const state = { "aria-selected": String(isOpen), tabindex: isOpen ? 0 : -1, "data-key": `tab-${section.title}` };
    return button(section.title, select, { role: "tab", onkeydown: onArrows("ArrowLeft", "ArrowRight"), ...state });
  });
  keepingFocus(() => {
    fill(byId("tabs"), tabs);
    fill(byId("table"), open?.text.map((text) => element("p", {}, text)), open?.grid && tableOf(open, choose));
  });
}
