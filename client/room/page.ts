/** What the parts of the room page share. */

import { CallError, RequestError } from "../src/index.js";

export function element<T extends HTMLElement>(id: string, type: new () => T): T {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new Error(`The page has no #${id}.`);
  return found;
}

export function part<T extends HTMLElement>(whole: HTMLElement, selector: string, type: new () => T): T {
  const found = whole.querySelector(selector);
  if (!(found instanceof type)) throw new Error(`The page has no ${selector}.`);
  return found;
}

/** A new element from the template `id`. */
export function copyOf(id: string): HTMLElement {
  return document.importNode(element(id, HTMLTemplateElement).content, true).firstElementChild as HTMLElement;
}

/** An address below this room's, wherever a proxy has put it. */
export function address(path: string): URL {
  return new URL(`${location.pathname}/${path}`, location.href);
}

export function token(): string {
  return element("token", HTMLInputElement).value.trim();
}

export function reasonOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Shows what went wrong in the element `id`, and asks for a token if that is what is missing. */
export function showError(id: string, error: unknown): void {
  element(id, HTMLElement).textContent = reasonOf(error);
  const isRefused =
    (error instanceof RequestError && [401, 403].includes(error.status)) ||
    (error instanceof CallError && error.code === "refused");
  if (isRefused) element("access", HTMLFormElement).hidden = false;
}
