// Saving the job, and downloading its reports.

import { button, byId, element, fill, form } from "./dom.js";
import { answerTo, post } from "./server.js";

const NAMES = {
  ".html": "Report page", ".txt": "Report text", ".xlsx": "Workbook", ".csv": "CSV", ".tsv": "TSV", ".json": "JSON",
  ".svg": "Map, SVG", ".png": "Map, PNG", ".pdf": "Map, PDF", ".xml": "Gama's XML", ".snx": "SINEX",
  ".geojson": "GeoJSON", ".landxml": "LandXML",
};

function open(title, ...content) {
  const dialog = byId("dialog");
  fill(dialog, element("h2", {}, title), content, element("p", {}, button("Close", () => dialog.close())));
  if (!dialog.open) dialog.showModal();
}

const failure = (error) => element("p", { class: "banner fail", role: "alert" }, error.message);

export function saveDialog(suggestion) {
  const name = element("input", { value: suggestion, "aria-label": "Name of the job file", required: true });
  const outcome = element("div");
  const save = () => post("save", { name: name.value }).then(({ file, command, flags }) => fill(
    outcome,
    element("p", {}, `Saved ${file}. This command gives the same numbers:`),
    element("pre", {}, command),
    flags && [element("p", {}, "So does this one, without the job file:"), element("pre", {}, flags)],
  ), (error) => fill(outcome, failure(error)));
  open("Save the job", form(save, name, element("button", { class: "main" }, "Save")), outcome);
}

export function downloadDialog(extensions) {
  const outcome = element("div");
  const download = async (extension) => {
    fill(outcome, element("p", { class: "soft" }, "Writing…"));
    const response = await answerTo(`reports/${extension.slice(1)}`);
    const [, name] = response.headers.get("Content-Disposition").match(/filename=(.*)/);
    const link = element("a", { href: URL.createObjectURL(await response.blob()), download: name });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
    fill(outcome);
  };
  const buttons = extensions.map((extension) => button(
    NAMES[extension] ?? extension.slice(1).toUpperCase(),
    () => download(extension).catch((error) => fill(outcome, failure(error))),
  ));
  const hint = element("p", { class: "soft" }, "The title block and the language are among the options, under “The report”.");
  open("Download", element("div", { class: "row" }, buttons), hint, outcome);
}
