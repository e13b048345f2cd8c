/** A small plot of the last two minutes. */

import { write } from "../room/page.js";
import { html, type Row, svg } from "./dom.js";
import type { Unit } from "./units.js";

/** One every two seconds. */
const SAMPLES = 60;
const HEIGHT = 20;

export type Sample = (number | null)[];

/** It has a line for each of `names`. Its scale reaches at least `least`, so that noise looks like noise. */
export function plot(title: string, names: string[], unit: Unit, least: number): Row<Sample> {
  const lines = names.map((name, index) => ({ name, path: svg("path", { class: `line${index}` }), now: html("span", { class: `line${index}` }) }));
  const picture = svg("svg", { viewBox: `0 -1 ${SAMPLES - 1} ${HEIGHT + 2}`, preserveAspectRatio: "none", role: "img" }, ...lines.map(({ path }) => path));
  const history: Sample[] = [];
  return {
    element: html("figure", { "data-plot": title }, html("figcaption", {}, html("b", {}, title), ...lines.map(({ now }) => now)), picture),
    show(sample) {
      history.splice(0, history.push(sample) - SAMPLES);
      const peak = Math.max(0, ...history.flat().map((value) => value ?? 0));
      picture.setAttribute("aria-label", `${title} over two minutes, at most ${unit(peak)}`);
      lines.forEach(({ name, path, now }, index) => {
        write(now, `${name} ${unit(sample[index])}`.trim());
        const values = history.map((each) => each[index] ?? null);
        const steps = values.map((value, at) => {
          if (value === null) return "";
          const point = `${SAMPLES - values.length + at} ${(HEIGHT * (1 - value / Math.max(peak, least))).toFixed(1)}`;
          return typeof values[at - 1] === "number" ? `L${point}` : `M${point}h0`;
        });
        path.setAttribute("d", steps.join(""));
      });
    },
  };
}
