/** Links to a room, and the settings for OBS. */

import { write } from "../room/page.js";
import { at, get, type NodeStatus, tokenFor } from "./api.js";
import { html } from "./dom.js";
import { action, alertLine } from "./tasks.js";

const DAY = 86_400;

type Field = [label: string, value: string];

const NOTE_LASTS_MS = 5000;

/** The page may not be allowed the clipboard, as over plain HTTP. The text is then selected. */
async function copy(input: HTMLInputElement, status: HTMLElement): Promise<void> {
  input.select();
  try {
    await navigator.clipboard.writeText(input.value);
    write(status, "Copied.");
  } catch {
    write(status, "Press Ctrl+C to copy it.");
  }
  setTimeout(write, NOTE_LASTS_MS, status, "");
}

async function linkTo(room: string, label: string, publish: boolean): Promise<Field[]> {
  const [url, token] = [at`rooms/${room}`, await tokenFor(room, { publish, subscribe: true, lifetime: DAY })];
  if (token) url.searchParams.set("token", token);
  return [[token ? `${label}, for a day` : label, url.href]];
}

/** RTMPS or RTMP where the server has it, and else WHIP. */
async function forObs(room: string): Promise<Field[]> {
  const [[node], token] = await Promise.all([get<NodeStatus[]>(at`api/status`), tokenFor(room, { peer: "obs", publish: true, lifetime: 30 * DAY })]);
  const scheme = ["rtmps", "rtmp"].find((name) => node?.ports[name]);
  const life = token ? ", for 30 days" : "";
  if (!scheme) return [["Server, with the service WHIP", at`rooms/${room}/whip`.href], [`Bearer token${life}`, token]];
  const server = `${scheme}://${location.hostname}:${node?.ports[scheme] ?? ""}/${room}`;
  return [["Server, with the service Custom", server], [`Stream key${life}`, token || "any"]];
}

export function invitations(room: string): HTMLElement {
  const [fields, status, outcome] = [html("div", { class: "stack" }), html("p", { role: "status" }), alertLine()];
  const offer = (label: string, make: () => Promise<Field[]>): HTMLElement =>
    action(label, outcome, async () => {
      const made = (await make()).map(([name, value]) => ({ name, input: html("input", { readonly: "", value }) }));
      const rows = made.map(({ name, input }) => html("div", { class: "row" }, html("label", { class: "wide" }, name, input), action("Copy", outcome, () => copy(input, status))));
      fields.replaceChildren(...rows);
      write(status, "");
      if (made.length === 1 && made[0]) await copy(made[0].input, status);
    });
  const buttons = [
    offer("Link to join", () => linkTo(room, "Anyone with this link can join", true)),
    offer("Link to watch", () => linkTo(room, "Anyone with this link can watch", false)),
    offer("Settings for OBS", () => forObs(room)),
  ];
  return html("div", { id: "invite", class: "stack" }, html("div", { class: "row" }, ...buttons), outcome, fields, status);
}
