/** What the parts of the room page share. */

import { RequestError } from "../src/index.js";

export function element<T extends HTMLElement>(id: string, type: new () => T): T {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new Error(`The page has no #${id}.`);
  return found;
}

/** An address below this room's, wherever a proxy has put it. */
export function address(path: string): URL {
  return new URL(`${location.pathname}/${path}`, location.href);
}

export function token(): string {
  return element("token", HTMLInputElement).value.trim();
}

/** Shows what went wrong in the element `id`, and asks for a token if that is what is missing. */
export function showError(id: string, error: unknown): void {
  element(id, HTMLElement).textContent = error instanceof Error ? error.message : String(error);
  if (error instanceof RequestError && error.status === 401) element("access", HTMLFormElement).hidden = false;
}
