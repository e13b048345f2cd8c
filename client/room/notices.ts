import { element } from "./page.js";

const SHOWN_MS = 12_000;

/** Tells of something that has just happened, for a while. */
export function notify(text: string): void {
  const notices = element("problems", HTMLElement);
  if ([...notices.children].some(({ textContent }) => textContent === text)) return;
  const notice = Object.assign(document.createElement("button"), {
    className: "notice",
    title: "Dismiss",
    textContent: text,
  });
  notice.onclick = notice.remove.bind(notice);
  notices.append(notice);
  setTimeout(notice.remove.bind(notice), SHOWN_MS);
}
