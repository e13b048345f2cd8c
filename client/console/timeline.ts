/** When a room has been recorded, and the range that is chosen of that. */

import type { Span } from "./api.js";
import { html, svg } from "./dom.js";
import { count, moment } from "./units.js";

const WIDTH = 1000;
const USUAL_RANGE_MS = 60_000;

export interface Timeline {
  element: HTMLElement;
  show(spans: Span[]): void;
  /** The chosen range, as a query of the API. */
  range(): Span;
}

function timeInput(name: string): HTMLInputElement {
  return html("input", { name, type: "datetime-local", step: 1, required: "" });
}

/** Such a field has the local time, with no zone. */
function setTime(input: HTMLInputElement, time: number): void {
  input.value = new Date(time - new Date(time).getTimezoneOffset() * 60_000).toISOString().slice(0, 19);
}

export function timeline(): Timeline {
  const [from, to] = [timeInput("from"), timeInput("to")];
  const [recorded, chosen] = [svg("g", { class: "recorded" }), svg("g", { class: "chosen" })];
  const bar = svg("svg", { id: "timeline", viewBox: `0 0 ${WIDTH} 10`, preserveAspectRatio: "none", role: "img" }, recorded, chosen);
  const ends = html("p", { class: "row apart quiet" });
  let [start, end, anchor] = [0, 1, 0];

  function block(first: string, last: string): SVGElement {
    const [left, right] = [first, last].map((date) => (WIDTH * (Date.parse(date) - start)) / (end - start)) as [number, number];
    return svg("rect", { x: left || 0, width: Math.max(right - left, 2) || 0, height: 10 });
  }
  function mark(): void {
    chosen.replaceChildren(block(from.value, to.value));
  }
  function choose(first: number, last: number): void {
    setTime(from, Math.min(first, last));
    setTime(to, Math.ceil(Math.max(first, last) / 1000) * 1000);
    mark();
  }
  function timeAt({ clientX }: PointerEvent): number {
    const { left, width } = bar.getBoundingClientRect();
    return start + (end - start) * Math.min(Math.max((clientX - left) / width, 0), 1);
  }

  bar.addEventListener("pointerdown", (event) => {
    bar.setPointerCapture(event.pointerId);
    anchor = timeAt(event);
    choose(anchor, Math.min(anchor + USUAL_RANGE_MS, end));
  });
  bar.addEventListener("pointermove", (event) => {
    if (bar.hasPointerCapture(event.pointerId) && Math.abs(timeAt(event) - anchor) > (end - start) / 200) choose(anchor, timeAt(event));
  });
  for (const input of [from, to]) input.addEventListener("input", mark);

  const fields = html("div", { class: "row" }, html("label", {}, "From", from), html("label", {}, "To", to));
  return {
    element: html("div", { class: "stack" }, bar, ends, fields),
    show(spans) {
      const [first, last] = [spans[0], spans.at(-1)];
      if (!first || !last) return;
      [start, end] = [Date.parse(first.from), Date.parse(last.to)];
      recorded.replaceChildren(...spans.map((span) => block(span.from, span.to)));
      ends.replaceChildren(html("span", {}, moment(start)), html("span", {}, moment(end)));
      bar.setAttribute("aria-label", `Recorded in ${count(spans.length, "span")} from ${moment(start)} to ${moment(end)}`);
      if (from.value || to.value) mark();
      else choose(Math.max(Date.parse(last.from), end - USUAL_RANGE_MS), end);
    },
    range() {
      if (!from.value || !to.value) throw new Error("Choose both ends of the range.");
      if (new Date(to.value) <= new Date(from.value)) throw new Error("The range must end after it begins.");
      return { from: new Date(from.value).toISOString(), to: new Date(to.value).toISOString() };
    },
  };
}
