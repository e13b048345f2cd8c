import type { Call } from "../../src/index.js";
import { element } from "../page.js";
import { nameOf } from "./names.js";
import { Tile } from "./tile.js";

const GAP = 8;
/** A tile is between upright and wide, so that a phone is filled as well as a monitor. */
const [NARROWEST, WIDEST] = [3 / 4, 16 / 9];
const STRIP_SHARE = 0.22;

/** The largest size at which `count` tiles fit in a box. */
function fit(count: number, width: number, height: number): { width: number; height: number } {
  const sizes = Array.from({ length: count }, (_, index) => {
    const [columns, rows] = [index + 1, Math.ceil(count / (index + 1))];
    const cell = { width: (width + GAP) / columns - GAP, height: (height + GAP) / rows - GAP };
    return { width: Math.min(cell.width, cell.height * WIDEST), height: Math.min(cell.height, cell.width / NARROWEST) };
  });
  // Of two sizes, the better shows a 4:3 middle of the picture larger.
  const worth = (size: { width: number; height: number }): number => Math.min(size.width * 0.75, size.height);
  return sizes.reduce((best, size) => (worth(size) > worth(best) ? size : best), { width: 0, height: 0 });
}

/** Keeps a tile for each peer, and for each other stream in the room. */
export class Grid {
  readonly #element = element("grid", HTMLElement);
  readonly #tiles = new Map<string, Tile>();
  readonly #speaking = new Set<string>();
  readonly #resizing = new ResizeObserver(this.#arrange.bind(this));
  readonly #timer = setInterval(() => {
    for (const tile of this.#tiles.values()) void tile.showFigures();
  }, 1_000);
  readonly #call: Call;
  readonly #ownName: string;
  #pinned: Tile | undefined;

  constructor(call: Call, ownName: string) {
    this.#call = call;
    this.#ownName = ownName;
    const changes = ["peerJoined", "peerUpdated", "peerLeft", "trackAdded", "trackUpdated", "trackRemoved"] as const;
    for (const change of [...changes, "activeSpeaker"] as const) call.on(change, this.update);
    call.on("speaking", (peer, speaking) => {
      if (speaking) this.#speaking.add(peer);
      else this.#speaking.delete(peer);
      this.update();
    });
    this.#resizing.observe(this.#element);
  }

  readonly update = (): void => {
    const call = this.#call;
    const tracks = [
      ...call.publications.map((track) => ({ peer: null, stream: track.stream, track })),
      ...[...call.tracks.values()].map((track) => ({ peer: track.peer, stream: track.stream, track })),
    ];
    const people = [null, ...call.peers.keys()].map((peer) => ({ peer, stream: "camera" }));
    const wanted = new Set([...people, ...tracks].map(({ peer, stream }) => this.#tileFor(peer, stream)));

    for (const [key, tile] of this.#tiles) {
      const own = tracks.flatMap(({ peer, stream, track }) => (peer === tile.peer && stream === tile.stream ? track : []));
      const name = tile.peer === null ? this.#ownName : nameOf(call, tile.peer);
      tile.show(name, own, tile === this.#pinned);
      const voice = tile.stream === "screen" ? undefined : (tile.peer ?? call.id);
      tile.element.classList.toggle("speaking", voice !== undefined && this.#speaking.has(voice));
      tile.element.classList.toggle("active", voice === call.activeSpeaker);
      if (wanted.has(tile)) continue;
      tile.element.remove();
      this.#tiles.delete(key);
      if (tile === this.#pinned) this.#pin(undefined);
    }
    const others = call.peers.size;
    element("count", HTMLElement).textContent = others === 0 ? "Only you so far" : `${others + 1} people`;
    this.#arrange();
  };

  close(): void {
    clearInterval(this.#timer);
    this.#resizing.disconnect();
    this.#element.replaceChildren();
  }

  #tileFor(peer: string | null, stream: string): Tile {
    const key = JSON.stringify([peer, stream]);
    const known = this.#tiles.get(key);
    if (known) return known;
    const tile: Tile = new Tile(peer, stream, () => {
      this.#pin(tile === this.#pinned ? undefined : tile);
      this.update();
    });
    this.#tiles.set(key, tile);
    this.#element.append(tile.element);
    return tile;
  }

  #pin(tile: Tile | undefined): void {
    this.#pinned = tile;
    this.#call.pin(tile?.peer ? [tile.peer] : []);
  }

  /** A pinned tile, or else someone's screen, is shown large above a strip of the others. */
  #arrange(): void {
    const tiles = [...this.#tiles.values()];
    const shared = tiles.find((tile) => tile.stream === "screen" && tile.peer !== null);
    const featured = tiles.length > 1 ? (this.#pinned ?? shared) : undefined;
    const { clientWidth: width, clientHeight: height } = this.#element;
    const small = featured ? fit(tiles.length - 1, width, height * STRIP_SHARE) : fit(tiles.length, width, height);
    const large = { width, height: height * (1 - STRIP_SHARE) - GAP };
    for (const tile of tiles) {
      const size = tile === featured ? large : small;
      tile.element.classList.toggle("featured", tile === featured);
      Object.assign(tile.element.style, { width: `${Math.floor(size.width)}px`, height: `${Math.floor(size.height)}px` });
    }
  }
}
