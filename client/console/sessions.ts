/** The sessions that have ended in a room within a day. */

import type { Session } from "./api.js";
import { fixed, html, list, type Row, shortened } from "./dom.js";
import { duration, milliseconds, moment, percent, type Unit } from "./units.js";

const MOST_SESSIONS = 50;

function figure(of: { mean: number; max: number } | null, unit: Unit): string {
  return of ? `${unit(of.mean)} (${unit(of.max)})` : unit(null);
}

const COLUMNS: [string, (session: Session) => string][] = [
  ["Peer", ({ name, peer }) => (name ? `${name} (${peer})` : peer)],
  ["Left", ({ left }) => moment(left)],
  ["Stayed", (session) => duration(session.duration)],
  ["Reason", ({ reason }) => reason.replaceAll("_", " ")],
  ["Transport", ({ quality }) => quality.transport?.toUpperCase() ?? "–"],
  ["Loss (worst)", ({ quality }) => figure(quality.loss, percent)],
  ["RTT (worst)", ({ quality }) => figure(quality.round_trip, milliseconds)],
  ["Jitter (worst)", ({ quality }) => figure(quality.jitter, milliseconds)],
];

export function sessions(): Row<Session[]> {
  const body = html("tbody");
  const row = (session: Session): Row<Session> => fixed(html("tr", {}, ...COLUMNS.map(([, cell]) => html("td", {}, cell(session)))));
  const show = list(body, ({ peer, left }: Session) => `${left} ${peer}`, row);
  const some = shortened(MOST_SESSIONS, "a session", ({ peer, name }: Session) => `${peer} ${name ?? ""}`, show);
  const table = html("table", {}, html("thead", {}, html("tr", {}, ...COLUMNS.map(([title]) => html("th", { scope: "col" }, title)))), body);
  const scroller = html("div", { class: "scroller", tabindex: 0, role: "region", "aria-label": "Past sessions" }, table);
  return { ...some, element: html("div", { class: "stack" }, some.element, scroller) };
}
