/** `/rooms/{room}/player`: the player alone, with the address's query as its attributes. */

import { tokenIn } from "../room/invitation.js";
import { PlayerElement } from "../src/player/index.js";

const FLAGS = ["wall", "no-callers", "no-seat"];

const player = document.querySelector("tympan-player");
const [room, query] = [new URL(".", location.href), new URLSearchParams(location.search)];

function followHash(): void {
  player?.setAttribute("protocol", location.hash.slice(1) || (query.get("protocol") ?? ""));
}

for (const name of PlayerElement.observedAttributes) {
  const value = query.get(name);
  if (value === null || (FLAGS.includes(name) && ["false", "0"].includes(value))) continue;
  player?.setAttribute(name, name === "token" ? tokenIn(value) : value);
}
player?.setAttribute("src", room.href);
document.title = `${room.pathname.split("/").at(-2) ?? ""} · Tympan`;
addEventListener("hashchange", followHash);
followHash();
