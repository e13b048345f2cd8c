/** The view of one room. */

import { write } from "../room/page.js";
import { at, find, get, type Peer, type Room, send, type Session } from "./api.js";
import { diagram } from "./diagram.js";
import { html, section } from "./dom.js";
import { endpoints } from "./endpoints.js";
import { invitations } from "./invitations.js";
import { peers } from "./peers.js";
import { sessions } from "./sessions.js";
import { snapshot, viewersOf } from "./snapshot.js";
import { alertLine, every, graveAction } from "./tasks.js";

/** The server adds and removes these by itself. */
const SERVICES = ["transcode", "program"];

export function roomView(name: string, signal: AbortSignal): HTMLElement[] {
  const [picture, viewers, flow, people, others, past] = [snapshot(640), html("p", { id: "viewers", class: "quiet" }), diagram(), peers(name), endpoints(name), sessions()];
  const outcome = alertLine();
  const remove = graveAction("Delete room", outcome, async () => {
    await send("DELETE", at`api/rooms/${name}`);
    location.hash = "#/";
  });
  const whileOpen = html(
    "div",
    { class: "sections", hidden: "" },
    html("div", { class: "pair" }, picture.element, flow.element),
    section("peers", "Peers", people.element),
    section("endpoints", "Cameras, recorders and restreams", others.element),
  );

  every(2, signal, async () => {
    const [room, present] = await Promise.all([find<Room>(at`api/rooms/${name}`), find<Peer[]>(at`api/rooms/${name}/peers`)]);
    whileOpen.hidden = remove.hidden = !room;
    write(viewers, room ? viewersOf(room) : "This room is not open.");
    if (!room || !present) return;
    picture.show(room);
    flow.show({ ...room, receivers: new Set(present.filter(({ purpose }) => purpose !== "publish").map(({ id }) => id)) });
    const tracks = new Map(room.endpoints.map((endpoint) => [endpoint.id, endpoint.tracks]));
    const publishing = present.map((peer) => ({ ...peer, tracks: tracks.get(peer.id) ?? [] }));
    people.show(publishing.sort((one, other) => Number(one.purpose === "watch") - Number(other.purpose === "watch")));
    const ids = new Set(present.map(({ id }) => id));
    others.show(room.endpoints.filter(({ id, type }) => !ids.has(id) && !SERVICES.includes(type)));
  });
  every(5, signal, async () => {
    past.show(await get<Session[]>(at`api/rooms/${name}/sessions`));
  });

  const links = html("div", { class: "row" }, html("a", { href: `#/recordings/${name}` }, "Its recordings"), remove);
  return [
    html("section", {}, html("div", { class: "row apart" }, html("h2", { class: "title" }, name), links), outcome, viewers, invitations(name)),
    whileOpen,
    section("sessions", "Sessions of the last day", past.element),
  ];
}
