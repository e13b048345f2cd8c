import type { Call } from "../../src/index.js";
import { changed, element } from "../page.js";
import { layOut } from "./layout.js";
import { nameOf } from "./names.js";
import { Tile } from "./tile.js";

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
    call.on("speaking", (peer, speaking) => {
      if (speaking) this.#speaking.add(peer);
      else this.#speaking.delete(peer);
      changed();
    });
    this.#resizing.observe(this.#element);
  }

  show(): void {
    const call = this.#call;
    const tracks = [
      ...call.publications.map((track) => ({ peer: null, stream: track.stream, track })),
      ...[...call.tracks.values()].map((track) => ({ peer: track.peer, stream: track.stream, track })),
    ];
    const people = [...(call.rights.hidden ? [] : [null]), ...call.peers.keys()].map((peer) => ({
      peer,
      stream: "camera",
    }));
    const wanted = new Set([...people, ...tracks].map(({ peer, stream }) => this.#tileFor(peer, stream)));

    for (const [key, tile] of this.#tiles) {
      const own = tracks.flatMap(({ peer, stream, track }) =>
        peer === tile.peer && stream === tile.stream ? track : [],
      );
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
    this.#arrange();
  }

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
      changed();
    });
    this.#tiles.set(key, tile);
    this.#element.append(tile.element);
    return tile;
  }

  #pin(tile: Tile | undefined): void {
    this.#pinned = tile;
    this.#call.pin(tile?.peer ? [tile.peer] : []);
  }

  /** A pinned tile, or else the others' screens, are shown large beside a strip of the rest. */
  #arrange(): void {
    const tiles = [...this.#tiles.values()];
    const isFeatured = (tile: Tile): boolean =>
      this.#pinned ? tile === this.#pinned : tile.stream === "screen" && tile.peer !== null;
    const [featured, others] = [tiles.filter(isFeatured), tiles.filter((tile) => !isFeatured(tile))];
    const aspects = (some: Tile[]): number[] => some.map(({ aspect }) => aspect);
    const places = layOut(aspects(featured), aspects(others), this.#element.clientWidth, this.#element.clientHeight);
    [...featured, ...others].forEach((tile, index) => {
      tile.element.classList.toggle("featured", index < featured.length);
      for (const [side, pixels] of Object.entries(places[index] ?? {}))
        tile.element.style.setProperty(side, `${Math.floor(Number(pixels))}px`);
    });
  }
}
