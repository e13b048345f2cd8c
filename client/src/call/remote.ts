import { followBox } from "./fit.js";
import type { Box, FromPeer, Json, Kind, Pause, Received } from "./protocol.js";
import { Gauge, type TrackStats } from "./stats.js";

/** Someone else in the call. */
export interface Peer {
  readonly id: string;
  readonly metadata: Json;
}

/** A track of someone or something else in the room. */
export interface RemoteTrack {
  readonly id: number;
  /** Whose it is. Files and WHIP publishers have an id here, but are not among the call's `peers`. */
  readonly peer: string;
  readonly stream: string;
  readonly kind: Kind;
  readonly metadata: Json;
  /** Its simulcast layers. */
  readonly layers: readonly string[];
  /** The layer being received: empty without simulcast, null while bandwidth allows none, undefined at first. */
  readonly layer: string | null | undefined;
  readonly paused: Pause | null;
  /** Why this browser is not sent it, if there is such a reason. */
  readonly unplayable: string | null;
  /** What carries it now, or null while it is not received. This may change; `attach` follows it. */
  readonly media: MediaStreamTrack | null;
  /**
   * Plays it in `element`, or in a new one, from now on. A track has one element at a time. Video comes in the layer
   * that fits the element, and not at all while that is out of sight.
   */
  attach(element?: HTMLMediaElement): HTMLMediaElement;
  /** Takes it out of its element. Video stops until it is attached again. */
  detach(): void;
  /** Sets the highest layer wanted; null for the best. */
  setTargetLayer(layer: string | null): void;
  stats(): Promise<TrackStats | undefined>;
}

export class ReceivedTrack implements RemoteTrack {
  readonly id: number;
  readonly peer: string;
  readonly stream: string;
  readonly kind: Kind;
  readonly layers: readonly string[];
  metadata: Json;
  layer: string | null | undefined;
  paused: Pause | null = null;
  unplayable: string | null = null;
  receiver: RTCRtpReceiver | undefined;

  readonly #send: (message: FromPeer) => void;
  readonly #isAdaptive: boolean;
  readonly #gauge = new Gauge();
  #element: HTMLMediaElement | undefined;
  #shown: MediaStream | null = null;
  #box: Box = null;
  #stopFollowing: (() => void) | undefined;

  constructor(added: Received<"trackAdded">, send: (message: FromPeer) => void, isAdaptive: boolean) {
    this.id = added.track;
    this.peer = added.peer;
    this.stream = added.stream;
    this.kind = added.kind;
    this.layers = added.layers;
    this.metadata = added.metadata;
    this.#send = send;
    this.#isAdaptive = isAdaptive && added.kind === "video";
  }

  get media(): MediaStreamTrack | null {
    return this.receiver?.track ?? null;
  }

  attach(element: HTMLMediaElement = document.createElement(this.kind)): HTMLMediaElement {
    this.release();
    this.#element = Object.assign(element, { autoplay: true, playsInline: true, srcObject: this.#shown });
    if (this.#isAdaptive && element instanceof HTMLVideoElement) {
      this.#stopFollowing = followBox(element, (box) => {
        if (this.#hasElement()) this.#fit(box);
      });
    }
    return element;
  }

  detach(): void {
    if (this.#stopFollowing) this.#fit([0, 0]);
    this.release();
  }

  /** Lets go of its element, and tells the server nothing. */
  release(): void {
    if (this.#element?.srcObject === this.#shown) this.#element.srcObject = null;
    this.#stopFollowing?.();
    this.#element = this.#stopFollowing = undefined;
  }

  setTargetLayer(layer: string | null): void {
    this.#send({ type: "targetLayer", track: this.id, layer });
  }

  stats(): Promise<TrackStats | undefined> {
    return this.#gauge.read(this.receiver);
  }

  moveTo(receiver: RTCRtpReceiver | undefined): void {
    const element = this.#hasElement() ? this.#element : undefined;
    this.receiver = receiver;
    this.#shown = receiver ? new MediaStream([receiver.track]) : null;
    if (element) element.srcObject = this.#shown;
  }

  /** The caller may since have given the element to another track, and may read `media` itself. */
  #hasElement(): boolean {
    if (this.#element && this.#element.srcObject !== this.#shown) {
      this.release();
      this.#fit(null);
    }
    return this.#element !== undefined;
  }

  #fit(size: Box): void {
    if (String(size) !== String(this.#box)) this.#send({ type: "fit", track: this.id, size: (this.#box = size) });
  }
}
