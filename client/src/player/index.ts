/** Importing this defines `<tympan-player>`, which plays a room by WebRTC or HLS. */

import { PlayerElement } from "./element.js";

export { PlayerElement };
export type { Protocol } from "./feed.js";
export type { PlayerState } from "./playback.js";
export type { RoomStatus, StreamStatus } from "./status.js";

declare global {
  interface HTMLElementTagNameMap {
    "tympan-player": PlayerElement;
  }
}

if ("customElements" in globalThis && !customElements.get("tympan-player"))
  customElements.define("tympan-player", PlayerElement);
