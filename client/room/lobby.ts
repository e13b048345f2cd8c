/** What a guest sees before joining: the room's broadcast, a preview, and the ways in that will work. */

import { RequestError } from "../src/index.js";
import { PlayerElement } from "../src/player/index.js";
import { explain, isRefusal } from "../src/player/words.js";
import { Broadcast } from "./broadcast.js";
import { useSpeaker } from "./devices/picker.js";
import { address, changed, element, onChange, reveal, showTrack, write } from "./page.js";
import { camera, captures, rights, state } from "./state.js";

const PROTOCOLS = ["webrtc", "hls"];

const player = element("player", PlayerElement);
const broadcast = new Broadcast();

function setAttribute(name: string, value: string | undefined): void {
  if (value === undefined) player.removeAttribute(name);
  else if (player.getAttribute(name) !== value) player.setAttribute(name, value);
}

let shownPeer: string | undefined;

function directPlayer(): void {
  // The call shows everything in the room, so the player would only double it.
  setAttribute("src", state.visit ? undefined : address("").href);
  setAttribute("token", state.token);
  // The choice lives in the address, so that a link or a reload keeps it.
  setAttribute(
    "protocol",
    PROTOCOLS.find((name) => location.hash === `#${name}`),
  );
  if (shownPeer === broadcast.peer) return;
  setAttribute("from", (shownPeer = broadcast.peer));
  setAttribute("stream", undefined);
  // A streamer's own sound would feed back into the microphone.
  for (const video of player.querySelectorAll("video")) video.muted ||= shownPeer !== undefined;
}

function showPlayer(): void {
  const canChoose = rights()?.subscribe === true && !isRefusal(state.statusError);
  reveal("protocols", canChoose && "RTCPeerConnection" in globalThis);
  const inUse = player.playingOver ?? player.getAttribute("protocol");
  for (const name of PROTOCOLS) element(name, HTMLButtonElement).ariaPressed = String(name === inUse);
  write("figures", player.figures);
  write("watch-note", player.note);
  player.querySelectorAll("video").forEach(useSpeaker);
}

function showWaysIn(): void {
  const { statusError: error, status, use } = state;
  const isShutOut = isRefusal(error) || (error instanceof RequestError && error.status === 404);
  const may = isShutOut ? undefined : rights();
  const canCall = may !== undefined && "RTCPeerConnection" in globalThis;
  const canSend = canCall && may.publish && isSecureContext;
  const needsToken = isRefusal(error) || status?.rights === null;

  write("watch-error", isShutOut && explain(error) !== state.ending ? explain(error) : "");
  write("on-record", !isShutOut && status?.recorded ? "This room is being recorded" : "");
  reveal("access", needsToken);
  reveal("watch", (!isShutOut || player.state === "playing") && may?.subscribe !== false);
  reveal("enter", canCall);
  reveal("equipment", canSend || use === "broadcast");
  const saysMore = state.broadcastError !== "" && !(isShutOut && explain(error) === state.broadcastError);
  reveal("live", canSend || use === "broadcast" || saysMore);
  reveal("publish", canSend || use === "broadcast");
  reveal("addresses", may?.publish === true);
  write("join", state.visit ? "Joining…" : canSend ? "Join" : "Join to listen");
  element("join", HTMLButtonElement).ariaDisabled = String(state.visit !== undefined);
  write("ending", state.ending);
  write("join-error", state.joinError);
  const insecure = "Browsers give the camera and the microphone only to pages on HTTPS.";
  write("join-note", !may || canSend ? "" : may.publish ? insecure : "Your invitation is for watching and listening.");
}

function showEquipment(): void {
  const preview = element("preview", HTMLVideoElement);
  showTrack(preview, state.visit?.isIn ? undefined : camera.live);
  const isAsking = captures.some(({ isOpening }) => isOpening);
  write(
    "preview-note",
    state.use === "nothing" || camera.live
      ? ""
      : isAsking
        ? "Waiting for your browser's permission…"
        : "Your camera is off",
  );
  reveal("check", state.use === "nothing");
  for (const { name, isOn } of captures) element(`with-${name}`, HTMLInputElement).checked = isOn;

  write("on-air", broadcast.badge);
  element("on-air", HTMLElement).dataset.badge = broadcast.badge;
  write("publish", state.use === "broadcast" ? "Stop publishing" : "Publish camera");
  const held = captures.filter(({ kind }) => state.use === "broadcast" && broadcast.isHeld(kind));
  write(
    "publish-error",
    held.length > 0
      ? `The host has turned off your ${held.map(({ name }) => name).join(" and ")}.`
      : state.broadcastError,
  );
}

export function offerLobby(): void {
  player.addEventListener("change", () => {
    if (player.hasAttribute("src")) [state.status, state.statusError] = [player.status, player.error];
    changed();
  });
  addEventListener("hashchange", changed);
  for (const name of PROTOCOLS) {
    element(name, HTMLButtonElement).onclick = () => {
      history.replaceState(null, "", `#${name}`);
      changed();
    };
  }
  for (const capture of captures)
    element(`with-${capture.name}`, HTMLInputElement).onchange = capture.toggle.bind(capture);
  element("check", HTMLButtonElement).onclick = () => {
    state.use = "preview";
    element("with-microphone", HTMLInputElement).focus();
    changed();
  };
  element("publish", HTMLButtonElement).onclick = () => {
    if (!state.visit) [state.use, state.broadcastError] = [state.use === "broadcast" ? "nothing" : "broadcast", ""];
    changed();
  };
  for (const line of document.querySelectorAll<HTMLElement>("[data-path]"))
    line.textContent = address(line.dataset.path ?? "").href;

  for (const react of [broadcast.align.bind(broadcast), directPlayer, showPlayer, showWaysIn, showEquipment])
    onChange(react);
}
