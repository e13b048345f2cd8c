import { leaveCall, offerCall } from "./call/index.js";
import { offerCamera, stopPublishing } from "./camera.js";
import { address, element } from "./page.js";
import { type Protocol, stopWatching, watch } from "./watch.js";

const PROTOCOLS: Protocol[] = ["webrtc", "hls"];

const room = element("room", HTMLInputElement);
room.value = decodeURIComponent(location.pathname.split("/").at(-1) ?? "");
document.title = `${room.value} · Tympan`;
element("title", HTMLElement).textContent = room.value;

for (const line of document.querySelectorAll<HTMLElement>("[data-path]")) {
  line.textContent = address(line.dataset.path ?? "").href;
}

element("go", HTMLFormElement).onsubmit = (event) => {
  event.preventDefault();
  location.assign(encodeURIComponent(room.value));
};

// So that a link can be an invitation.
element("token", HTMLInputElement).value = new URLSearchParams(location.search).get("token") ?? "";

const access = element("access", HTMLFormElement);
access.onsubmit = (event) => {
  event.preventDefault();
  access.hidden = true;
  watchChosen();
};

// The choice lives in the address, so that a link or a reload keeps it.
function watchChosen(): void {
  const chosen = location.hash === "#hls" ? "hls" : "webrtc";
  for (const protocol of PROTOCOLS) {
    element(protocol, HTMLButtonElement).setAttribute("aria-pressed", String(protocol === chosen));
  }
  watch(chosen);
}

for (const protocol of PROTOCOLS) {
  element(protocol, HTMLButtonElement).onclick = () => {
    history.replaceState(null, "", `#${protocol}`);
    watchChosen();
  };
}

// A new WebRTC viewer gets the newest stream. Muted, it does not feed back into the microphone.
offerCamera(() => {
  element("player", HTMLVideoElement).muted = true;
  watchChosen();
});

// The call shows everything in the room, so the player would only double it.
offerCall((isInCall) => {
  if (!isInCall) {
    watchChosen();
    return;
  }
  stopWatching();
  stopPublishing();
});

addEventListener("pageshow", watchChosen);
addEventListener("pagehide", () => {
  leaveCall();
  stopWatching();
  stopPublishing();
});
