/** All that the page knows. What it shows and what it sends are both derived from this. */

import type { Call, Rights } from "../src/index.js";
import type { RoomStatus } from "../src/player/index.js";
import { Capture } from "./devices/capture.js";

interface State {
  token: string;
  /** What the server last said of the room, and why it now says nothing. */
  status?: RoomStatus | undefined;
  statusError?: unknown;
  /** What the devices are used for. There is one use at a time, so nothing is sent on the side. */
  use: "nothing" | "preview" | "broadcast" | "call";
  /** From the press of Join to the end of the call. `isIn` once the server has said what this peer may do. */
  visit?: { call: Call; name: string; isIn: boolean } | undefined;
  /** Why the last call ended, or why the last attempt to join or to go live failed. */
  ending: string;
  joinError: string;
  broadcastError: string;
  /** The id of the speaker, or empty for the system's. */
  speaker: string;
}

export const state: State = { token: "", use: "nothing", ending: "", joinError: "", broadcastError: "", speaker: "" };

export const microphone = new Capture("microphone");
export const camera = new Capture("camera");
export const captures = [microphone, camera];

/** What this guest may do; undefined while that is not known, and for one who may not come in. */
export function rights(): Rights | undefined {
  return state.visit?.isIn ? state.visit.call.rights : (state.status?.rights ?? undefined);
}
