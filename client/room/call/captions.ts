/** The captions over the tiles, and their button, which appears with the first. */

import type { Call, Cue } from "../../src/index.js";
import { recall, remember } from "../memory.js";
import { element, reveal } from "../page.js";

const MOST_LINES = 3;
/** Time to read a line after its last change. */
const SHOWN_MS = 5_000;

export function startCaptions(call: Call): void {
  const [list, button] = [element("captions", HTMLElement), element("captions-toggle", HTMLButtonElement)];
  const partials = new Map<string, HTMLElement>();
  const timers = new WeakMap<HTMLElement, ReturnType<typeof setTimeout>>();
  const turn = (isOn: boolean): void => {
    button.ariaPressed = String(isOn);
    list.hidden = !isOn;
    remember("captions", isOn ? "on" : "");
  };
  button.onclick = () => {
    turn(button.ariaPressed !== "true");
  };
  turn(recall("captions") === "on");
  list.replaceChildren();
  reveal("captions-toggle", false);

  call.on("cue", ({ peer, speaker, text, duration, partial }: Cue) => {
    reveal("captions-toggle", true);
    const line = partials.get(peer) ?? document.createElement("p");
    if (partial) partials.set(peer, line);
    else partials.delete(peer);
    line.dir = "auto";
    line.textContent = text && speaker ? `${speaker}: ${text}` : text;
    if (!line.isConnected) list.append(line);
    while (list.childElementCount > MOST_LINES) list.firstElementChild?.remove();
    clearTimeout(timers.get(line));
    timers.set(line, setTimeout(line.remove.bind(line), Math.max(SHOWN_MS, duration * 1_000)));
  });
}
