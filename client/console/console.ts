/** `/console`: signing in, and the view that the address names. */

import { element, reveal, write } from "../room/page.js";
import { hasSecret, setSecret } from "./api.js";
import { overview } from "./overview.js";
import { recordedRooms, recordingsOf } from "./recordings.js";
import { roomView } from "./room.js";
import { news } from "./tasks.js";

const [view, secret] = [element("view", HTMLElement), element("secret", HTMLInputElement)];
let shown = new AbortController();

function viewOf(signal: AbortSignal): HTMLElement[] {
  const [, kind, room] = /^#\/(rooms|recordings)(?:\/([A-Za-z0-9][\w-]*))?$/.exec(location.hash) ?? [];
  document.title = `${room ?? "Console"} · Tympan`;
  if (kind === "recordings") return room ? recordingsOf(room, signal) : recordedRooms(signal);
  return room ? roomView(room, signal) : overview(signal);
}

function show(trouble = ""): void {
  shown.abort();
  shown = new AbortController();
  write("trouble", trouble);
  reveal("sign-in", !hasSecret());
  reveal("navigation", hasSecret());
  view.replaceChildren(...(hasSecret() ? viewOf(shown.signal) : []));
  (hasSecret() ? view : secret).focus({ preventScroll: true });
}

function signOut(trouble = ""): void {
  setSecret("");
  show(trouble);
}

element("sign-in", HTMLFormElement).addEventListener("submit", (event) => {
  event.preventDefault();
  const text = secret.value.trim();
  secret.value = "";
  // No header could carry anything else.
  if (/^[!-~]+$/.test(text)) setSecret(text);
  show(hasSecret() ? "" : "That is not this server's API secret.");
});
element("sign-out", HTMLElement).addEventListener("click", () => {
  signOut();
});
news.addEventListener("refused", () => {
  signOut("That is not this server's API secret.");
});
addEventListener("hashchange", () => {
  show();
});
show();
