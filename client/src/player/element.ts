import { CallError } from "../call/protocol.js";
import type { Protocol } from "./feed.js";
import type { PlayerState } from "./playback.js";
import { Screen } from "./screen.js";
import { type Room, type RoomStatus, StatusPoller } from "./status.js";
import { STYLE } from "./style.js";
import { labelOf, offered, queryOf, targetsIn, type Wishes } from "./targets.js";

/** A browser decodes no more at once, and the pictures would be stamps. */
const MOST_ON_WALL = 16;
const WALL = "wall";
const MAY_NOT_WATCH = new CallError("refused", "The token lacks the right to subscribe.");

/** The number of columns that shows `count` wide pictures largest in a box. */
function columnsFor(count: number, width: number, height: number): number {
  const size = (columns: number): number => Math.min(width / columns, ((height / Math.ceil(count / columns)) * 16) / 9);
  return Array.from({ length: count }, (_, index) => index + 1).reduce(
    (best, each) => (size(each) > size(best) ? each : best),
    1,
  );
}

/** The room that `src` names. The address of its player, or an invitation with its token, will do too. */
function roomAt(src: string, token: string | null): Room {
  const url = new URL(src, document.baseURI);
  url.pathname = url.pathname.replace(/(\/rooms\/[^/]+)\/player$/, "$1");
  return { url, token: token ?? url.searchParams.get("token") ?? "" };
}

/** A server that renders pages imports this module too, and has no DOM. */
const Base = ("HTMLElement" in globalThis ? HTMLElement : Object) as typeof HTMLElement;

/** `<tympan-player src="https://host/rooms/talk">`. It fires `change` when any of its properties may have changed. */
export class PlayerElement extends Base {
  static readonly observedAttributes = ["src", "token", "protocol", "from", "stream", "wall", "no-callers", "no-seat"];

  readonly #wall: HTMLElement = Object.assign(document.createElement("div"), { className: "wall" });
  readonly #pick: HTMLSelectElement = Object.assign(document.createElement("select"), {
    className: "pick",
    ariaLabel: "Stream",
    hidden: true,
  });
  /** By the query of their stream on a wall, and else under the empty text. */
  readonly #screens = new Map<string, Screen>();
  #poller: StatusPoller | undefined;
  #isDue = false;

  constructor() {
    super();
    const shadow = this.attachShadow({ mode: "open" });
    // A style element would need a looser Content-Security-Policy of the page.
    const sheet = new CSSStyleSheet();
    sheet.replaceSync(STYLE);
    shadow.adoptedStyleSheets = [sheet];
    shadow.append(this.#wall, this.#pick);
    new ResizeObserver(this.#show).observe(this.#wall);
    this.#pick.onchange = () => {
      const picked = new URLSearchParams(this.#pick.value);
      this.toggleAttribute("wall", this.#pick.value === WALL);
      for (const name of ["from", "stream"]) {
        const value = picked.get(name);
        if (value === null) this.removeAttribute(name);
        else this.setAttribute(name, value);
      }
    };
  }

  /** Of a wall, that of the first picture. */
  get state(): PlayerState {
    return this.#first?.playback.state ?? "connecting";
  }

  /** The protocol that is in use now. */
  get playingOver(): Protocol | undefined {
    return this.#first?.playback.protocol;
  }

  /** Why it is on HLS, unless that was asked for. */
  get note(): string {
    return this.#first?.playback.note ?? "";
  }

  /** The picture's size and other facts about what is playing, as a line of text. */
  get figures(): string {
    const screen = this.#first;
    if (screen?.playback.state !== "playing") return "";
    const { videoWidth, videoHeight } = screen.video;
    return [videoWidth ? `${videoWidth}×${videoHeight}` : "Sound only", ...screen.playback.facts].join(" · ");
  }

  /** What the server last said of the room. */
  get status(): RoomStatus | undefined {
    return this.#poller?.status;
  }

  /** Why the server now says nothing of it. */
  get error(): unknown {
    return this.#poller?.error;
  }

  get #first(): Screen | undefined {
    return this.#screens.values().next().value;
  }

  /** Goes to this many seconds behind the live edge, as far as the room's window allows. Zero is live. */
  rewind(seconds: number): void {
    for (const { playback } of this.#screens.values()) playback.seek(seconds);
  }

  connectedCallback(): void {
    addEventListener("pagehide", this.#disconnect);
    addEventListener("pageshow", this.#alignSoon);
    this.#alignSoon();
  }

  disconnectedCallback(): void {
    removeEventListener("pagehide", this.#disconnect);
    removeEventListener("pageshow", this.#alignSoon);
    this.#alignSoon();
  }

  attributeChangedCallback(): void {
    this.#alignSoon();
  }

  /** Attributes that are set together, or a move within the page, make one change. */
  readonly #alignSoon = (): void => {
    if (this.#isDue) return;
    this.#isDue = true;
    queueMicrotask(() => {
      this.#isDue = false;
      this.#align();
    });
  };

  readonly #disconnect = (): void => {
    this.#poller?.stop();
    this.#poller = undefined;
    this.#keepOnly([]);
  };

  #keepOnly(keys: string[]): void {
    for (const [key, screen] of this.#screens) {
      if (keys.includes(key)) continue;
      screen.remove();
      this.#screens.delete(key);
    }
  }

  #align(): void {
    const src = this.isConnected ? this.getAttribute("src") : null;
    const room = src === null ? undefined : roomAt(src, this.getAttribute("token"));
    if (JSON.stringify(room) !== JSON.stringify(this.#poller?.room)) {
      this.#disconnect();
      this.#poller = room && new StatusPoller(room, this.#alignSoon);
    }
    if (this.#poller) this.#arrange(this.#poller);
    this.#show();
  }

  #arrange({ room, status, error: failure }: StatusPoller): void {
    const error = failure ?? (status?.rights?.subscribe === false ? MAY_NOT_WATCH : undefined);
    const wishes: Wishes = {
      from: this.getAttribute("from"),
      stream: this.getAttribute("stream"),
      protocol: this.getAttribute("protocol")?.toLowerCase() ?? null,
      isWall: this.hasAttribute("wall"),
      showsCallers: !this.hasAttribute("no-callers"),
      takesSeat: !this.hasAttribute("no-seat"),
    };
    const targets = status ? targetsIn(status, wishes).slice(0, MOST_ON_WALL) : [];
    const isWall = wishes.isWall && targets.some(({ query }) => query !== "");
    const keys = isWall ? targets.map(({ query }) => query) : [""];
    this.#keepOnly(keys);
    keys.forEach((key, index) => {
      const screen = this.#screens.get(key) ?? new Screen(room, isWall, this.#show);
      if (!this.#screens.has(key)) {
        this.#screens.set(key, screen);
        this.#wall.append(screen.frame);
        this.append(screen.video);
      }
      if (status ?? error) screen.playback.update(targets[index], error);
    });
    if (status) this.#offer(status, wishes, targets[0]?.query);
  }

  #offer(status: RoomStatus, wishes: Wishes, shown: string | undefined): void {
    // By name, so that the list does not move while it is open.
    const streams = offered(status, wishes).map((each) => new Option(labelOf(each), queryOf(each)));
    streams.sort((one, other) => one.text.localeCompare(other.text));
    const options = [new Option("Automatic", ""), ...streams, new Option("All streams", WALL)];
    const describe = (all: HTMLOptionElement[]): string => JSON.stringify(all.map(({ text, value }) => [text, value]));
    if (describe(options) !== describe([...this.#pick.options])) this.#pick.replaceChildren(...options);
    const isPicked = (wishes.from ?? wishes.stream) !== null;
    const value = wishes.isWall ? WALL : isPicked ? (shown ?? "gone") : "";
    if (this.#pick.value !== value) this.#pick.value = value;
    // A viewer whose pick has ended can go back to the others.
    this.#pick.hidden = streams.length < (shown === undefined ? 1 : 2);
  }

  readonly #show = (): void => {
    this.#wall.style.setProperty(
      "--columns",
      String(columnsFor(this.#screens.size, this.clientWidth, this.clientHeight)),
    );
    for (const screen of this.#screens.values()) screen.show();
    this.dispatchEvent(new Event("change"));
  };
}
