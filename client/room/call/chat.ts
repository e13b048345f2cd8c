import type { Call } from "../../src/index.js";
import { explain } from "../../src/player/words.js";
import { copyOf, element, part } from "../page.js";
import { nameOf, textIn } from "./names.js";

const MOST_LINES = 500;

const panel = element("chat", HTMLElement);
const lines = element("lines", HTMLElement);
const toggle = element("chat-toggle", HTMLButtonElement);
const draft = element("draft", HTMLInputElement);

function showPanel(isOpen: boolean): void {
  panel.hidden = !isOpen;
  toggle.ariaExpanded = String(isOpen);
  toggle.classList.remove("unread");
  lines.scrollTop = lines.scrollHeight;
}

function addLine(author: string, text: string): HTMLElement {
  const line = copyOf("line");
  part(line, ".author", HTMLElement).textContent = author;
  part(line, "time", HTMLElement).textContent = new Date().toLocaleTimeString([], { timeStyle: "short" });
  part(line, ".text", HTMLElement).textContent = text;
  const isAtEnd = lines.scrollHeight - lines.scrollTop - lines.clientHeight < 40;
  lines.append(line);
  if (lines.childElementCount > MOST_LINES) lines.firstElementChild?.remove();
  if (isAtEnd) lines.scrollTop = lines.scrollHeight;
  return line;
}

/** Chat is the messages of the form `{"chat": text}`. */
export function startChat(call: Call): void {
  lines.replaceChildren();
  showPanel(matchMedia("(min-width: 56rem) and (min-height: 32rem)").matches);
  toggle.onclick = () => {
    showPanel(panel.hidden);
    draft.focus();
  };

  call.on("message", (data, from) => {
    const text = textIn(data, "chat");
    if (text === undefined) return;
    addLine(from === null ? "Room" : nameOf(call, from), text);
    toggle.classList.toggle("unread", panel.hidden);
  });

  element("say", HTMLFormElement).onsubmit = async (event) => {
    event.preventDefault();
    const text = draft.value.trim();
    if (!text) return;
    draft.value = "";
    const line = addLine("You", text);
    line.classList.add("own", "sending");
    lines.scrollTop = lines.scrollHeight;
    await call.send({ chat: text }).catch((error: unknown) => {
      part(line, ".failure", HTMLElement).textContent = `Not sent. ${explain(error)}`;
    });
    line.classList.remove("sending");
  };
}
