/** What the parts of the room page share. */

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

/** Leaves text that is right alone, since a screen reader reads a status each time that it is written. */
export function write(target: string | HTMLElement, text: string): void {
  const node = typeof target === "string" ? element(target, HTMLElement) : target;
  if (node.textContent !== text) node.textContent = text;
}

export function reveal(id: string, isShown: boolean): void {
  element(id, HTMLElement).hidden = !isShown;
}

export function showTrack(video: HTMLVideoElement, track: MediaStreamTrack | undefined): void {
  const shown = video.srcObject instanceof MediaStream ? video.srcObject.getTracks()[0] : undefined;
  if (shown !== track) video.srcObject = track ? new MediaStream([track]) : null;
  // People expect a mirror, but not from the camera on the back.
  video.classList.toggle("mirrored", track?.getSettings().facingMode !== "environment");
}

const reactions: (() => void)[] = [];
let isDue = false;

/** Has `react` bring its part of the page, or of what is sent, into line with the state after each change. */
export function onChange(react: () => void): void {
  reactions.push(react);
  changed();
}

/** Says that the state has changed. Nothing on the page is set in any other way. */
export function changed(): void {
  if (isDue) return;
  isDue = true;
  queueMicrotask(() => {
    isDue = false;
    for (const react of reactions) react();
  });
}
