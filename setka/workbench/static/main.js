// The page as a whole: it shows each status that the server sends, and passes on what the user does.

import { observationList, ofObservation, ofPoints } from "./details.js";
import { downloadDialog, saveDialog } from "./dialogs.js";
import { button, byId, element, fill, keepingFocus } from "./dom.js";
import { NetworkMap } from "./map.js";
import { buildForm, showValues } from "./options.js";
import { Planner } from "./plan.js";
import { showTables, showVerdict } from "./report.js";
import { act, answerTo, follow, post, upload } from "./server.js";

history.replaceState(null, "", "/"); // The cookie has taken the token's place.

const choices = await (await answerTo("choices")).json();
let status = {};
let view = {};
let fields = new Map();
let chosen = null; // { points } or { row }
let canExtendJob = false;
let drawn = ""; // what the map was last drawn from

const isPlanning = () => status.command === "design";
const planner = new Planner(choices.sight_kinds, choose);
const map = new NetworkMap(byId("map"), {
  clickPoint: (name) => (isPlanning() ? planner.clickPoint(name) : choose({ points: [name] })),
  clickGround(place, line) {
    if (!isPlanning() || !["point", "control"].includes(planner.tool)) return choose(line ? { points: line } : null);
    map.holdView();
    return planner.addPoint(place, planner.tool === "control");
  },
  canMove: (name) => isPlanning() && Boolean(planner.pointCalled(name)),
  move: (name, place) => planner.move(name, place),
});

function choose(choice) {
  chosen = choice;
  showDetails().then(() => choice && byId("board").scrollIntoView({ block: "nearest" }));
}

async function showDetails() {
  const choice = chosen;
  const show = (...content) => keepingFocus(() => fill(byId("details"), content));
  if (!choice) {
    map.choose([]);
    return show(isPlanning() ? planner.help() : element("p", { class: "soft" }, "Click a point, a line or a row of a table."));
  }
  const details = await post("details", choice).catch((error) => ({ error: error.message }));
  if (choice !== chosen) return null;
  const names = details.points ?? choice.points ?? [];
  map.choose(names);
  const isOfPlan = isPlanning() && names.length > 0 && (names.length > 1 || planner.pointCalled(names[0]));
  if (choice.row >= 0 && !details.error) return show(ofObservation(details, choose, !details.place?.text.startsWith("plan.csv:") || !isPlanning()));
  if (isOfPlan) {
    const figures = (details.figures ?? []).map(([axis, text]) => element("p", {}, `${axis} = ${text}`));
    return show(element("h3", {}, names.join(" – ")), figures, planner.editor(names), observationList(details.observations ?? [], choose));
  }
  if (details.error) return show(element("p", { class: "soft" }, details.error));
  return show(ofPoints(details, choose), isPlanning() && planner.editor(names));
}

function showFiles() {
  const items = (view.files ?? []).map(({ name, format }) => element(
    "li",
    {},
    element("span", {}, name),
    button("✕", () => act("remove_file", { name }), { "aria-label": `Take ${name} out of the job` }),
    element("span", { class: "soft" }, format),
  ));
  fill(byId("files"), items);
}

function showCommands() {
  for (const command of ["adjust", "design"]) byId(`mode-${command}`).setAttribute("aria-pressed", status.command === command);
  byId("undo").disabled = !status.can_undo;
  byId("redo").disabled = !status.can_redo;
  byId("download").disabled = !view.headline || view.errors.length > 0;
  document.title = status.is_saved || !status.can_undo ? "Setka" : "Setka (not saved)";
  document.body.classList.toggle("planning", isPlanning());
  document.body.classList.toggle("stale", Boolean(status.progress));
  byId("progress").hidden = !status.progress;
  if (status.progress) [byId("progress").querySelector("span").textContent, byId("progress").firstChild.value] = status.progress;
  const banner = byId("changed-files");
  const text = `Changed on disk: ${status.changed_files.join(", ")}. Excluded lines keep their numbers, so check them.`;
  banner.hidden = !status.changed_files.length;
  if (banner.firstChild?.textContent !== text) fill(banner, text, button("Read again", () => act("reread"), { class: "remedy" }));
}

function showMap() {
  const isCurrent = view.command === status.command;
  const hasResult = isCurrent && Boolean(view.sections);
  byId("welcome").hidden = isPlanning() || status.has_job;
  byId("plan-tools").hidden = !isPlanning();
  byId("board").hidden = !isPlanning() && !hasResult;
  const source = JSON.stringify([view.number, status.command, isPlanning() && status.plan]);
  if (source === drawn) return;
  drawn = source;
  const computed = isCurrent ? view.map : null;
  byId("board").classList.toggle("without-map", !isPlanning() && !computed);
  byId("map-note").textContent = computed?.note ?? "";
  map.show(isPlanning() ? planner.mapContent(computed, view.files?.length > 0) : computed ?? { points: [], lines: [], enlargement: 1 });
}

function show(news) {
  const hasNewMode = news.command !== status.command;
  const files = (each) => JSON.stringify(each.files ?? []);
  const hasNewFiles = news.view && files(news.view) !== files(view);
  status = news;
  view = news.view ?? view;
  planner.plan = status.plan;
  if (view.command === "adjust") canExtendJob = Boolean(view.map?.can_be_planned_on);
  if (hasNewMode) {
    const form = choices.forms[status.command];
    fields = new Map(form.flatMap((section) => section.fields).map((field) => [field.name, field]));
    buildForm(form);
  }
  if (hasNewMode || hasNewFiles) {
    planner.showTools(canExtendJob);
    map.fit();
    choose(null);
  }
  showValues(status.options);
  showCommands();
  showMap();
  if (news.view) {
    showFiles();
    showVerdict(view, fields, choose);
    showTables(view, choose);
    if (chosen) showDetails();
    document.body.dataset.view = view.number;
  }
}

function listenToCommands() {
  const save = () => saveDialog(status.save_name);
  const clicks = {
    "mode-adjust": () => act("switch_mode", { mode: "adjust" }),
    "mode-design": () => act("switch_mode", { mode: "design" }),
    undo: () => act("undo"),
    redo: () => act("redo"),
    cancel: () => act("cancel"),
    save,
    download: () => downloadDialog(choices.downloads),
    choose: () => byId("chosen-files").click(),
  };
  for (const [id, handler] of Object.entries(clicks)) byId(id).addEventListener("click", handler);
  byId("find").addEventListener("keydown", ({ key, target }) => key === "Enter" && choose(target.value ? { points: [target.value.trim()] } : null));
  document.addEventListener("keydown", (event) => {
    const isTyping = event.target.matches("input:not([type=checkbox]), textarea");
    const keys = { s: save, ...(isTyping ? {} : { z: event.shiftKey ? clicks.redo : clicks.undo, y: clicks.redo }) };
    const handler = (event.ctrlKey || event.metaKey) && keys[event.key.toLowerCase()];
    if (!handler) return;
    event.preventDefault();
    handler();
  });
}

function listenToFiles() {
  byId("chosen-files").addEventListener("change", ({ target }) => {
    upload([...target.files], choices.largest_upload).then(() => { target.value = ""; });
  });
  for (const type of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(type, (event) => {
      event.preventDefault();
      document.body.classList.toggle("dropping", type === "dragover");
      if (type === "drop" && event.dataTransfer.files.length) upload([...event.dataTransfer.files], choices.largest_upload);
    });
  }
  fill(byId("examples"), Object.entries(choices.examples).map(([name, title]) => button(title, () => act("open_example", { name }))));
}

listenToCommands();
listenToFiles();
follow(show);
