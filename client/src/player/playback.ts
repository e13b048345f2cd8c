import { CallError } from "../call/protocol.js";
import { RequestError } from "../request.js";
import type { Feed, Protocol, Timeline } from "./feed.js";
import { openHls } from "./hls.js";
import type { Room } from "./status.js";
import type { Target } from "./targets.js";
import { openWebRtc } from "./webrtc.js";
import { explain, isRefusal } from "./words.js";

/** `waiting` is before a stream and `stopped` after one. `paused` is a publisher who has muted everything. */
export type PlayerState = "connecting" | "waiting" | "playing" | "paused" | "stopped" | "reconnecting" | "refused";

const TICK_MS = 500;
const RETRY_MS = 1_500;
/** ICE takes a few round trips, so by now no path is open. */
const CONNECT_MS = 5_000;
/** For the first media, which may have to wait for a keyframe. */
const START_MS = 15_000;
/** Without progress for this long, the picture is covered. After twice as long, the feed is replaced. */
const STALL_MS = 2_500;
/** A player that a stall has put further behind jumps to the live edge. Less is made up by playing faster. */
const MOST_LAG_S = 2.5;

interface Attempt {
  protocol: Protocol;
  query: string;
  feed?: Feed;
  progress: number;
  /** When it began, or last had nothing to wait for. */
  since: number;
  progressedAt?: number;
  /** Since when the room has sent video that has not come. */
  blankSince: number;
}

/** Keeps one video element playing its target, through whatever the network and the publisher do. */
export class Playback {
  /** Facts about what is playing. */
  facts: string[] = [];

  #target: Target | undefined;
  #roomError: unknown;
  #isRoomKnown = false;
  #attempt: Attempt | undefined;
  #retryAt = 0;
  #hasPlayed = false;
  /** Why the last attempt failed. */
  #error: unknown;
  /** Why WebRTC was given up. */
  #fallback = "";
  /** Set while the viewer has left the live edge. `seekTo` waits for the feed, and `endsAt` is where the stream stopped. */
  #rewound: { seekTo?: number | undefined; endsAt?: number | undefined } | undefined;
  #isPaused = false;
  readonly #timer = setInterval(() => void this.#tick(), TICK_MS);
  readonly #onChange: () => void;

  constructor(
    readonly video: HTMLVideoElement,
    readonly room: Room,
    readonly isOneOfMany: boolean,
    onChange: () => void,
  ) {
    this.#onChange = onChange;
  }

  get target(): Target | undefined {
    return this.#target;
  }

  get protocol(): Protocol | undefined {
    return this.#attempt?.protocol;
  }

  get isLive(): boolean {
    return !this.#rewound && !this.#isPaused;
  }

  get isPaused(): boolean {
    return this.#isPaused;
  }

  /** Why it is on HLS, unless that was asked for. */
  get note(): string {
    const why = this.protocol === "hls" && (this.#target?.note || this.#fallback);
    return why ? `Playing over HLS, since ${why}.` : "";
  }

  /** Why it is not playing, in a guest's words. */
  get problem(): string {
    const error = this.#roomError ?? this.#error;
    return error === undefined ? "" : explain(error);
  }

  get timeline(): Timeline | undefined {
    const rewind = this.#target?.rewind ?? 0;
    return (
      this.#attempt?.feed?.timeline?.() ??
      (rewind > 0 ? { length: rewind, behind: this.#rewound?.seekTo ?? 0 } : undefined)
    );
  }

  get state(): PlayerState {
    const { progressedAt } = this.#attempt ?? {};
    const isMoving = progressedAt !== undefined && (this.#isPaused || performance.now() - progressedAt < STALL_MS);
    const error = this.#roomError ?? this.#error;
    if (isMoving && (this.#rewound || this.#isSent())) return "playing";
    if (isRefusal(error)) return "refused";
    if (this.#roomError === undefined && this.#isRoomKnown) {
      if (this.#target?.flow === "muted") return "paused";
      if (!this.#isSent() || this.#target?.flow === undefined) return this.#hasPlayed ? "stopped" : "waiting";
    }
    if (this.#roomError instanceof RequestError && this.#roomError.status === 404)
      return this.#hasPlayed ? "stopped" : "waiting";
    return this.#hasPlayed || error !== undefined ? "reconnecting" : "connecting";
  }

  /** Takes the latest news of the room. `error` is why there is none. */
  update(target: Target | undefined, error: unknown): void {
    // After an outage the network may be another, and a refusal may have been lifted.
    if (this.#roomError !== undefined && error === undefined) [this.#fallback, this.#error] = ["", undefined];
    if (target && this.#target && target.protocols.join() !== this.#target.protocols.join())
      [this.#fallback, this.#rewound] = ["", undefined];
    [this.#target, this.#roomError, this.#isRoomKnown] = [target, error, true];
    this.#align();
  }

  /** Goes to this many seconds behind the live edge. WebRTC cannot, so HLS takes over meanwhile. */
  seek(behind: number): void {
    this.#rewound = behind >= 1 ? { ...this.#rewound, seekTo: behind } : undefined;
    if (!this.#rewound) this.#attempt?.feed?.seek?.(0);
    this.setPaused(false);
    this.#align();
  }

  setPaused(isPaused: boolean): void {
    this.#isPaused = isPaused;
    if (isPaused && this.protocol === "hls") this.#rewound ??= {};
    if (this.#attempt?.progressedAt !== undefined) this.#attempt.progressedAt = performance.now();
    if (isPaused) this.video.pause();
    else this.#play();
    this.#onChange();
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#close();
  }

  #isSent(): boolean {
    return this.#target !== undefined && (this.#target.flow ?? "flowing") === "flowing";
  }

  #play(): void {
    this.video.play().catch((error: unknown) => {
      // Browsers start without a gesture only if muted, and some not at all to save power.
      if (!(error instanceof DOMException && error.name === "NotAllowedError")) return;
      if (this.video.muted) this.#isPaused = true;
      else this.video.muted = true;
      if (!this.#isPaused) this.#play();
    });
  }

  /** Opens, replaces or closes the feed, so that it is the one that is wanted. */
  #align(): void {
    const [target, rewound, attempt] = [this.#target, this.#rewound, this.#attempt];
    const timeline = attempt?.feed?.timeline?.();
    if (rewound && timeline) {
      if (rewound.seekTo !== undefined) attempt?.feed?.seek?.(rewound.seekTo);
      rewound.seekTo = undefined;
      // Whoever is behind sees the stream to its end, and not the still picture that follows it.
      const { currentTime } = this.video;
      rewound.endsAt = this.#isSent() ? undefined : (rewound.endsAt ?? currentTime + timeline.behind);
      if (currentTime < (rewound.endsAt ?? -Infinity)) return;
      if (rewound.endsAt !== undefined) this.#rewound = undefined;
    }
    // The next stream gets a fresh start.
    if (!target) [this.#fallback, this.#rewound] = ["", undefined];
    const protocol = this.#rewound || this.#fallback ? target?.protocols.at(-1) : target?.protocols[0];
    if (attempt && (attempt.protocol !== protocol || attempt.query !== target?.query)) {
      if (attempt.query !== target?.query) this.#rewound = undefined;
      this.#close();
    }
    const mayTry = this.#roomError === undefined && performance.now() >= this.#retryAt;
    if (!this.#attempt && target && protocol && mayTry) void this.#open(protocol, target.query);
  }

  async #open(protocol: Protocol, query: string): Promise<void> {
    const attempt: Attempt = (this.#attempt = {
      protocol,
      query,
      progress: 0,
      since: performance.now(),
      blankSince: performance.now(),
    });
    const onEnd = (error: unknown): void => {
      this.#fail(attempt, error);
    };
    try {
      const feed = await (protocol === "hls" ? openHls : openWebRtc)({
        room: this.room,
        query,
        isOneOfMany: this.isOneOfMany,
        onEnd,
      });
      if (attempt !== this.#attempt) {
        feed.stop();
        return;
      }
      [attempt.feed, attempt.since, this.#isPaused] = [feed, performance.now(), false];
      feed.attach(this.video);
      this.#play();
    } catch (error) {
      onEnd(error);
    }
  }

  #close(): void {
    this.#attempt?.feed?.stop();
    [this.#attempt, this.facts] = [undefined, []];
    this.video.srcObject = null;
    this.video.removeAttribute("src");
  }

  /** `why` is set for a failure that WebRTC would meet again. */
  #fail(attempt: Attempt, error: unknown, why = ""): void {
    if (attempt !== this.#attempt) return;
    // A rewound viewer goes on from the same place.
    if (this.#rewound) this.#rewound.seekTo ??= this.timeline?.behind;
    this.#close();
    if (error instanceof RequestError && !isRefusal(error))
      why = error.status === 503 ? "the room is full or busy" : "WebRTC cannot carry it here";
    const fallsBack = why !== "" && attempt.protocol === "webrtc" && this.#target?.protocols.includes("hls");
    // If HLS does no better, WebRTC gets another turn.
    if (fallsBack || attempt.progressedAt === undefined) this.#fallback = fallsBack ? why : "";
    this.#error = fallsBack || attempt.progressedAt !== undefined ? undefined : error;
    this.#retryAt = fallsBack ? 0 : performance.now() + RETRY_MS * (0.5 + Math.random());
    this.#align();
    this.#onChange();
  }

  async #tick(): Promise<void> {
    const attempt = this.#attempt;
    const sample = await attempt?.feed?.sample().catch(() => undefined);
    if (attempt && sample && attempt === this.#attempt) {
      const now = performance.now();
      if (sample.progress !== 0 && sample.progress !== attempt.progress) {
        [attempt.progress, attempt.progressedAt, this.#error] = [sample.progress, now, undefined];
        this.#hasPlayed ||= this.#isSent();
      }
      this.facts = sample.facts;
      this.#judge(attempt, sample.isConnected, now);
    }
    this.#align();
    this.#onChange();
  }

  /** Gives up on a feed that should be playing and is not, and brings one that has fallen behind back to the edge. */
  #judge(attempt: Attempt, isConnected: boolean, now: number): void {
    const isDue = this.#isSent() && !this.#isPaused;
    if (!isDue && isConnected) attempt.since = now;
    if (!isDue || !this.#target?.hasVideo || this.video.videoWidth > 0) attempt.blankSince = now;
    const silence = now - Math.max(attempt.since, attempt.progressedAt ?? 0);
    const blocked = new CallError("unreachable", "No media gets through.");
    if (attempt.progressedAt === undefined && silence > (isConnected ? START_MS : CONNECT_MS)) {
      this.#fail(attempt, blocked, "WebRTC cannot get through this network");
    } else if (attempt.progressedAt !== undefined && silence > 2 * STALL_MS) {
      this.#fail(attempt, blocked);
    } else if (
      now - attempt.blankSince > START_MS &&
      attempt.protocol === "webrtc" &&
      this.#target?.protocols.includes("hls")
    ) {
      this.#fail(attempt, blocked, "this browser gets no picture over WebRTC");
    } else if (
      this.isLive &&
      !this.video.seeking &&
      (attempt.feed?.timeline?.()?.behind ?? 0) > (this.isOneOfMany ? 3 : 1) * MOST_LAG_S
    ) {
      attempt.feed?.seek?.(0);
    }
    // Browsers pause a video that nobody sees, and do not always start it again.
    if (this.video.paused && !this.#isPaused && attempt === this.#attempt) this.#play();
  }
}
