/** The first view: what is failing, the nodes and the rooms. */

import { write } from "../room/page.js";
import { at, get, type NodeStatus, type Problem, type Room, send } from "./api.js";
import { fixed, html, list, type Row, section, shortened } from "./dom.js";
import { snapshot, viewersOf } from "./snapshot.js";
import { every, form, nameInput } from "./tasks.js";
import { count, percent } from "./units.js";

/** Each has its picture decoded. */
const MOST_ROOMS = 24;

function problemRow({ kind, room, endpoint, recording, reason }: Problem): Row<Problem> {
  const link = room === undefined ? [] : [" in ", html("a", { href: `#/rooms/${room}` }, room)];
  return fixed(html("li", { class: "error" }, html("b", {}, `${kind} ${endpoint ?? recording ?? ""}`.trim()), ...link, `: ${reason}`));
}

function nodeRow({ address }: NodeStatus): Row<NodeStatus> {
  const [load, state, figures] = [html("meter", { high: 0.7, optimum: 0, "aria-label": "Forwarding load" }), html("span", { class: "badge" }), html("p")];
  return {
    element: html("li", { class: "card" }, html("h3", {}, address ?? "This server", state), load, figures),
    show(node) {
      load.value = node.busy;
      write(state, node.draining ? "Draining" : node.overloaded ? "Overloaded" : "");
      write(figures, `${percent(node.busy)} busy · ${count(node.rooms, "room")} · ${count(node.peers, "peer")} · version ${node.version}`);
    },
  };
}

function roomRow({ id }: Room): Row<Room> {
  const [picture, viewers] = [snapshot(320), html("p")];
  return {
    element: html("li", { class: "card" }, picture.element, html("h3", {}, html("a", { href: `#/rooms/${id}` }, id)), viewers),
    show(room) {
      picture.show(room);
      write(viewers, viewersOf(room));
    },
  };
}

export function overview(signal: AbortSignal): HTMLElement[] {
  const problems = html("ul", { class: "stack", "data-empty": "Nothing is failing." });
  const nodes = html("ul", { class: "grid" });
  const rooms = html("ul", { class: "grid", "data-empty": "No room is open." });
  const showProblems = list(problems, (problem: Problem) => JSON.stringify(problem), problemRow);
  const showNodes = list(nodes, (node: NodeStatus) => node.address ?? "", nodeRow);
  const idOf = (room: Room): string => room.id;
  const someRooms = shortened(MOST_ROOMS, "a room", idOf, list(rooms, idOf, roomRow));
  every(2, signal, async () => {
    const [status, open] = await Promise.all([get<NodeStatus[]>(at`api/status`), get<Room[]>(at`api/rooms`)]);
    showProblems(status.flatMap((node) => node.problems));
    showNodes(status);
    someRooms.show(open);
  });

  const [created, sought] = [nameInput(), nameInput()];
  const create = form("create", "Create", [html("label", {}, "New room", created)], async () => {
    await send("POST", at`api/rooms`, { id: created.value });
    location.hash = `#/rooms/${created.value}`;
  });
  const lookUp = form("look-up", "Look up", [html("label", {}, "Past sessions of a room", sought)], () => {
    location.hash = `#/rooms/${sought.value}`;
    return Promise.resolve();
  });
  return [
    section("problems", "Failing now", problems),
    section("nodes", "Nodes", nodes),
    section("rooms", "Rooms", someRooms.element, rooms, html("div", { class: "row" }, create, lookUp)),
  ];
}
