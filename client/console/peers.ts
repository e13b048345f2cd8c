/** A room's peers, with their connections and what a host can do to them. */

import { write } from "../room/page.js";
import { at, type Connection, type Peer, send, textIn, type Track } from "./api.js";
import { html, list, type Row, shortened } from "./dom.js";
import { plot, type Sample } from "./plot.js";
import { action, alertLine, graveAction } from "./tasks.js";
import { bitrate, milliseconds, percent, pictureHeight } from "./units.js";

const MOST_PEERS = 30;
/** The server measures every two seconds, and an action asks for news in between. */
const SAMPLE_AFTER_MS = 1500;

export type Publishing = Peer & { tracks: Track[] };

/** The height of the largest layer that a peer is sent. */
function layerOf({ layers }: Connection): number | null {
  return layers.length > 0 ? Math.max(...layers.map(({ height }) => height)) : null;
}

function plots(): Row<Connection> {
  const all: [Row<Sample>, (now: Connection) => Sample][] = [
    [plot("Bitrate", ["up", "down"], bitrate, 1e5), (now) => [now.upstream_bitrate, now.downstream_bitrate]],
    [plot("Loss", ["up", "down"], percent, 0.05), (now) => [now.upstream_loss, now.downstream_loss]],
    [plot("RTT", [""], milliseconds, 0.1), (now) => [now.round_trip]],
    [plot("Jitter", [""], milliseconds, 0.03), (now) => [now.jitter]],
    [plot("Layer", [""], pictureHeight, 720), (now) => [layerOf(now)]],
    [plot("Estimate", [""], bitrate, 1e6), (now) => [now.estimate]],
  ];
  const element = html("div", { class: "plots", hidden: "" }, ...all.map(([{ element }]) => element));
  let sampledAt = -Infinity;
  return {
    element,
    show(now) {
      // Only WebRTC is measured.
      element.hidden = now.transport === null;
      if (element.hidden || performance.now() - sampledAt < SAMPLE_AFTER_MS) return;
      sampledAt = performance.now();
      for (const [figure, sample] of all) figure.show(sample(now));
    },
  };
}

function peerRow(room: string, { id }: Publishing): Row<Publishing> {
  const [name, facts, outcome, figures] = [html("h3"), html("p"), alertLine(), plots()];
  const url = at`api/rooms/${room}/peers/${id}`;
  const mutes = (["audio", "video"] as const).map((kind) => {
    const button: HTMLButtonElement = action(`Mute ${kind}`, outcome, () => send("PATCH", url, { [`${kind}_muted`]: button.ariaPressed !== "true" }));
    return { kind, button };
  });
  const buttons = [...mutes.map(({ button }) => button), graveAction("Remove", outcome, () => send("DELETE", url))];
  const head = html("div", { class: "row apart" }, html("div", {}, name, facts), html("div", { class: "row", role: "group", "aria-label": id }, ...buttons));
  return {
    element: html("li", { class: "card", "data-peer": id }, head, outcome, figures.element),
    show(peer) {
      const { transport, codecs } = peer.connection;
      const sends = [...new Set(peer.tracks.map(({ codec }) => codec))].join(", ");
      const title = textIn(peer.metadata, "name");
      write(name, title || id);
      const all = [title && id, peer.purpose, transport?.toUpperCase(), sends && `sends ${sends}`, codecs.length > 0 && `receives ${codecs.join(", ")}`];
      write(facts, all.filter(Boolean).join(" · "));
      for (const { kind, button } of mutes) {
        button.ariaPressed = String(peer[`${kind}_muted`]);
        button.hidden = peer.purpose === "watch";
      }
      figures.show(peer.connection);
    },
  };
}

export function peers(room: string): Row<Publishing[]> {
  const rows = html("ul", { class: "stack", "data-empty": "Nobody is here." });
  const show = list(rows, (peer: Publishing) => peer.id, (peer) => peerRow(room, peer));
  const some = shortened(MOST_PEERS, "a peer", (peer: Publishing) => `${peer.id} ${textIn(peer.metadata, "name")}`, show);
  return { ...some, element: html("div", { class: "stack" }, some.element, rows) };
}
