/** Joining the call, and the view that takes over the page while it lasts. */

import { type Call, type CallEvents, join } from "../../src/index.js";
import { explain } from "../../src/player/words.js";
import { recall, remember } from "../memory.js";
import { notify } from "../notices.js";
import { address, changed, element, onChange, reveal, write } from "../page.js";
import { state } from "../state.js";
import { startCaptions } from "./captions.js";
import { startChat } from "./chat.js";
import { Controls } from "./controls.js";
import { Grid } from "./grid.js";

const NEWS: (keyof CallEvents)[] = [
  ...(["state", "rights", "room", "unpublished", "activeSpeaker"] as const),
  ...(["peerJoined", "peerUpdated", "peerLeft", "trackAdded", "trackUpdated", "trackRemoved"] as const),
];

let view: { grid: Grid; controls: Controls } | undefined;

function begin(name: string): void {
  const call = join(address("ws"), { metadata: { name }, ...(state.token ? { credentials: state.token } : {}) });
  const visit = { call, name, isIn: false };
  Object.assign(state, { visit, use: "call", ending: "", joinError: "", broadcastError: "" });
  for (const event of NEWS) call.on(event, changed);
  call.on("error", (error) => {
    notify(explain(error));
  });
  call.on("rights", () => {
    if (!visit.isIn) view = { grid: new Grid(call, name), controls: new Controls(call) };
    if (!visit.isIn) for (const start of [startChat, startCaptions]) start(call);
    visit.isIn = true;
  });
  call.on("state", (now, error) => {
    if (now !== "left" && now !== "failed") return;
    view?.grid.close();
    view?.controls.close();
    [view, state.visit, state.use] = [undefined, undefined, "nothing"];
    if (error) state[visit.isIn ? "ending" : "joinError"] = explain(error);
  });
  changed();
}

/** What the host has decided, for as long as it holds. */
function restrictionsOf({ rights }: Call): string {
  const held = rights.muted.map((kind) => (kind === "audio" ? "microphone" : "camera"));
  const lines = [
    rights.publish && held.length > 0 && `The host has turned off your ${held.join(" and ")}.`,
    !rights.publish && "Nobody can see or hear you: the host has not let you speak.",
    !rights.subscribe && "The host is not letting you see or hear the others.",
    !rights.message && "The host is not letting you write in the chat.",
  ];
  return lines.filter(Boolean).join(" ");
}

function showHeader(call: Call): void {
  const { rights, room, peers } = call;
  const settled = rights.publish ? "Connected" : rights.subscribe ? "Listening only" : "Waiting";
  element("status", HTMLElement).dataset.state = call.state;
  write("status", call.state === "connected" ? settled : call.state === "connecting" ? "Connecting…" : "Reconnecting…");
  const alone = room.viewers === 0 ? "Only you so far" : "Only you in the call";
  write("count", rights.hidden ? "You are in the audience" : peers.size === 0 ? alone : `${peers.size + 1} people`);
  write("viewers", room.viewers > 0 ? `${room.viewers} watching` : "");
  write("recorded", room.recorded ? "Recording" : "");
  write("broadcast", room.broadcast ? "Broadcast" : "");
  write("restrictions", restrictionsOf(call));
}

let wasInCall = false;

function show(): void {
  const call = state.visit?.isIn ? state.visit.call : undefined;
  const isInCall = call !== undefined;
  reveal("call", isInCall);
  reveal("lobby", !isInCall);
  if (call) showHeader(call);
  view?.controls.show();
  view?.grid.show();
  if (isInCall === wasInCall) return;
  wasInCall = isInCall;
  // The lists of devices are the same in both views.
  element(isInCall ? "settings-place" : "devices-place", HTMLElement).append(element("devices", HTMLElement));
  element("settings", HTMLDialogElement).close();
  scrollTo(0, 0);
  element(isInCall ? "title" : state.ending ? "ending" : "join", HTMLElement).focus({ preventScroll: true });
}

export function offerCall(): void {
  const name = element("name", HTMLInputElement);
  name.value ||= recall("name");
  element("leave", HTMLButtonElement).onclick = () => state.visit?.call.leave();
  element("enter", HTMLFormElement).onsubmit = (event) => {
    event.preventDefault();
    remember("name", name.value.trim());
    if (!state.visit) begin(name.value.trim());
  };
  onChange(show);
}
