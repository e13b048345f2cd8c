/** What the console does by itself or when asked, and how it tells of failure. */

import { write } from "../room/page.js";
import { Refusal } from "./api.js";
import { html } from "./dom.js";

/** Fires `refused` when the server does not take the secret, and `changed` when something has been done. */
export const news = new EventTarget();

function explain(error: unknown): string {
  if (error instanceof Refusal && error.status === 401) news.dispatchEvent(new Event("refused"));
  return error instanceof Error ? error.message : String(error);
}

/** Runs `work` now, after each change and every so many seconds, until `signal` aborts. A hidden tab asks for nothing. */
export function every(seconds: number, signal: AbortSignal, work: () => Promise<void>): void {
  let timer: ReturnType<typeof setTimeout> | undefined;
  let [isBusy, failure] = [false, ""];
  const run = async (): Promise<void> => {
    if (isBusy || signal.aborted) return;
    clearTimeout(timer);
    isBusy = true;
    const now = document.hidden ? failure : await work().then(() => "", explain);
    if (now !== failure && !isOver()) write("trouble", now);
    [isBusy, failure, timer] = [false, now, setTimeout(start, seconds * 1000)];
  };
  const isOver = (): boolean => signal.aborted;
  const start = (): void => void run();
  news.addEventListener("changed", start, { signal });
  document.addEventListener("visibilitychange", start, { signal });
  start();
}

/** Does `work` once at a time, and writes any failure into `outcome`. */
function attempt(control: HTMLElement, outcome: HTMLElement, work: () => Promise<unknown>): void {
  if (control.ariaDisabled === "true") return;
  // A control that is really disabled would lose the focus.
  control.ariaDisabled = "true";
  write(outcome, "");
  void work()
    .catch((error: unknown) => {
      write(outcome, explain(error));
    })
    .finally(() => {
      control.ariaDisabled = null;
      news.dispatchEvent(new Event("changed"));
    });
}

export function alertLine(): HTMLElement {
  return html("p", { class: "error", role: "alert" });
}

export function action(label: string, outcome: HTMLElement, work: () => Promise<unknown>): HTMLButtonElement {
  const button = html("button", { type: "button", "data-does": label }, label);
  button.addEventListener("click", () => {
    attempt(button, outcome, work);
  });
  return button;
}

/** A button that must be pressed twice, for what cannot be undone. */
export function graveAction(label: string, outcome: HTMLElement, work: () => Promise<unknown>): HTMLButtonElement {
  const disarm = (): void => {
    write(button, label);
    button.classList.remove("grave");
  };
  const button = action(label, outcome, async () => {
    if (button.classList.toggle("grave")) write(button, `${label}: sure?`);
    else await work().finally(disarm);
  });
  button.addEventListener("blur", disarm);
  return button;
}

export function form(id: string, label: string, fields: HTMLElement[], work: () => Promise<unknown>): HTMLFormElement {
  const [button, outcome] = [html("button", { class: "primary" }, label), alertLine()];
  const element = html("form", { id, class: "row" }, ...fields, button, outcome);
  element.addEventListener("submit", (event) => {
    event.preventDefault();
    attempt(button, outcome, work);
  });
  return element;
}

/** For the name of a room or an endpoint. */
export function nameInput(): HTMLInputElement {
  return html("input", { name: "id", required: "", maxlength: 64, pattern: "[A-Za-z0-9][\\w\\-]*", title: "Letters, digits, - and _", autocomplete: "off" });
}
