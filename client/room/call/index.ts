/** The card that joins the call, and the view that takes over the page while it lasts. */

import { type Call, type CallError, join } from "../../src/index.js";
import { address, element, reasonOf, showError, token } from "../page.js";
import { startChat } from "./chat.js";
import { Controls } from "./controls.js";
import { Grid } from "./grid.js";

const name = element("name", HTMLInputElement);
const button = element("join", HTMLButtonElement);
const problems = element("problems", HTMLElement);

let call: Call | undefined;

function showProblem(error: unknown): void {
  const reason = reasonOf(error);
  if ([...problems.children].some(({ textContent }) => textContent === reason)) return;
  const notice = Object.assign(document.createElement("button"), { className: "error", title: "Dismiss" });
  notice.textContent = reason;
  notice.onclick = notice.remove.bind(notice);
  problems.append(notice);
  setTimeout(notice.remove.bind(notice), 12_000);
}

function showStatus({ state, rights }: Call): void {
  const status = element("status", HTMLElement);
  const settled = rights.publish ? "Connected" : "Listening only";
  status.dataset.state = state;
  status.textContent = state === "connected" ? settled : state === "connecting" ? "Connecting…" : "Reconnecting…";
}

/** Runs a call from its join to its end. `onView` is told when it takes over the page and gives it back. */
async function takePart(call: Call, ownName: string, onView: (isInCall: boolean) => void): Promise<void> {
  const showView = (isInCall: boolean): void => {
    element("call", HTMLElement).hidden = !isInCall;
    element("lobby", HTMLElement).hidden = isInCall;
    onView(isInCall);
  };
  await call.joined;

  const grid = new Grid(call, ownName);
  const controls = new Controls(call, grid.update, showProblem);
  problems.replaceChildren();
  showView(true);
  showStatus(call);
  startChat(call);
  call.on("error", showProblem);
  call.on("rights", showStatus.bind(null, call));

  const stopWaiting = call.on("rights", ({ publish }) => {
    stopWaiting();
    for (const source of ["microphone", "camera"] as const) {
      if (publish && element(`with-${source}`, HTMLInputElement).checked) void controls.toggle(source);
    }
  });

  const failure = await new Promise<CallError | undefined>((resolve) => {
    call.on("state", (state, error) => {
      if (state === "left" || state === "failed") resolve(error);
      else showStatus(call);
    });
  });
  grid.close();
  showView(false);
  if (failure) throw failure;
}

export function leaveCall(): void {
  call?.leave();
}

export function offerCall(onView: (isInCall: boolean) => void): void {
  element("leave", HTMLButtonElement).onclick = leaveCall;
  element("enter", HTMLFormElement).onsubmit = async (event) => {
    event.preventDefault();
    const ownName = name.value.trim();
    button.disabled = true;
    element("join-error", HTMLElement).textContent = "";
    call = join(address("ws"), { metadata: { name: ownName }, ...(token() ? { credentials: token() } : {}) });
    await takePart(call, ownName, onView).catch((error: unknown) => {
      showError("join-error", error);
    });
    button.disabled = false;
  };
}
