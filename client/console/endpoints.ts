/** Adding cameras, recorders and restreams to a room, and removing them. */

import { write } from "../room/page.js";
import { at, type Endpoint, send, textIn } from "./api.js";
import { html, list, type Row } from "./dom.js";
import { alertLine, form, graveAction, nameInput } from "./tasks.js";

/** Each type with its name, and an example of its URL if it has one. */
const TYPES = new Map([
  ["rtsp", ["Camera", "rtsp://user:password@host/stream"]],
  ["recording", ["Recorder", ""]],
  ["restream", ["Restream", "rtmps://host/app/key"]],
]);

function adder(room: string): HTMLElement {
  const type = html("select", { name: "type" }, ...[...TYPES].map(([value, [label]]) => html("option", { value }, label ?? value)));
  const [id, url] = [nameInput(), html("input", { name: "url", autocomplete: "off", spellcheck: "false" })];
  const urlField = html("label", { class: "wide" }, "URL", url);
  const follow = (): void => {
    url.placeholder = TYPES.get(type.value)?.[1] ?? "";
    [url.required, urlField.hidden] = [url.placeholder !== "", url.placeholder === ""];
  };
  type.addEventListener("change", follow);
  follow();
  return form("add", "Add", [html("label", {}, "Type", type), html("label", {}, "Name", id), urlField], async () => {
    await send("POST", at`api/rooms/${room}/endpoints`, { type: type.value, id: id.value, ...(url.required && { url: url.value.trim() }) });
    id.value = url.value = "";
  });
}

function endpointRow(room: string, { id, type }: Endpoint): Row<Endpoint> {
  const [state, outcome] = [html("span", { class: "quiet" }), alertLine()];
  const remove = graveAction("Remove", outcome, () => send("DELETE", at`api/rooms/${room}/endpoints/${id}`));
  return {
    element: html("li", { class: "row apart", role: "group", "aria-label": id, "data-endpoint": id }, html("span", {}, html("b", {}, id), " ", state), remove, outcome),
    show({ metadata }) {
      write(state, [TYPES.get(type)?.[0] ?? type, textIn(metadata, "state"), textIn(metadata, "reason")].filter(Boolean).join(" · "));
    },
  };
}

export function endpoints(room: string): Row<Endpoint[]> {
  const rows = html("ul", { class: "stack" });
  const show = list(rows, (endpoint: Endpoint) => endpoint.id, (endpoint) => endpointRow(room, endpoint));
  return { element: html("div", { class: "card" }, rows, adder(room)), show };
}
