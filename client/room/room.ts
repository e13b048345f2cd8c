import { isRefusal } from "../src/player/words.js";
import { offerCall } from "./call/index.js";
import { showLevel } from "./devices/meter.js";
import { offerDevices } from "./devices/picker.js";
import { tokenIn } from "./invitation.js";
import { offerLobby } from "./lobby.js";
import { recall, remember } from "./memory.js";
import { changed, element, onChange } from "./page.js";
import { captures, rights, state } from "./state.js";

const name = decodeURIComponent(location.pathname.split("/").at(-1) ?? "");
const room = element("room", HTMLInputElement);
room.value = element("title", HTMLElement).textContent = name;
document.title = `${name} · Tympan`;

element("go", HTMLFormElement).onsubmit = (event) => {
  event.preventDefault();
  location.assign(`${encodeURIComponent(room.value)}${state.token && `?token=${state.token}`}`);
};

// A link can be an invitation. One that was typed lasts as long as the tab.
state.token = tokenIn(new URLSearchParams(location.search).get("token") ?? recall(`token.${name}`, "sessionStorage"));
element("access", HTMLFormElement).onsubmit = (event) => {
  event.preventDefault();
  state.token = tokenIn(element("token", HTMLInputElement).value);
  remember(`token.${name}`, state.token, "sessionStorage");
  history.replaceState(null, "", location.pathname + location.hash);
  state.ending = state.joinError = state.broadcastError = "";
  changed();
};

// This comes first, so that all else sees the devices as they should be.
onChange(() => {
  const maySend =
    state.use === "broadcast" ||
    (rights()?.publish === true && (state.use === "call" || !isRefusal(state.statusError)));
  // In a call a muted microphone stays open, so that the first word is not lost.
  for (const capture of captures)
    capture.use(state.use !== "nothing" && maySend, state.use === "call" && capture.kind === "audio");
});
offerDevices();
showLevel();
offerLobby();
offerCall();

addEventListener("pagehide", () => {
  state.visit?.call.leave();
  state.use = "nothing";
  changed();
});
