// Talk to the server. It holds all of the work, so the page can be reloaded at any time.

import { byId } from "./dom.js";

export function showRefusal(text) {
  byId("refusal").textContent = text;
  byId("refusal").hidden = !text;
  if (text) byId("refusal").scrollIntoView({ block: "nearest" });
}

export async function answerTo(path, options) {
  const response = await fetch(`api/${path}`, options);
  if (!response.ok) throw new Error((await response.json()).error);
  return response;
}

export async function post(path, content) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(content) };
  return (await answerTo(path, options)).json();
}

// Requests go one after the other, so that quick clicks arrive in their order.
let last = Promise.resolve();

function inTurn(send) {
  last = last.then(send).then(() => showRefusal(""), (error) => showRefusal(error.message));
  return last;
}

export function act(name, content = {}) {
  return inTurn(() => post(`actions/${name}`, content));
}

export function upload(files, largest) {
  const body = new FormData();
  for (const file of files) body.append("files", file);
  const size = [...files].reduce((sum, file) => sum + file.size, 0);
  return inTurn(() => {
    if (size > largest) throw new Error(`a drop is limited to ${largest / 2 ** 20} MiB; name larger files after \`setka open\``);
    return answerTo("files", { method: "POST", body });
  });
}

// Call `show` with each new status. The server keeps each question waiting until it has news.
export async function follow(show) {
  let version = -1;
  let view = -1;
  let isCutOff = false;
  for (;;) {
    let status;
    try {
      status = await (await answerTo(`status?version=${version}&view=${view}`)).json();
    } catch {
      isCutOff = true;
      showRefusal("The workbench does not answer. If it was stopped, start it again with `setka open`.");
      await new Promise((resolve) => setTimeout(resolve, 2000));
      continue;
    }
    if (isCutOff) showRefusal("");
    isCutOff = false;
    version = status.version;
    view = status.view?.number ?? view;
    show(status);
  }
}
