import { isStereo, MUSIC_BITRATE } from "../music.js";
import { layerNames, shapeOf } from "./layers.js";
import type { Limits } from "./limits.js";
import { Deferred, type Turns } from "./promises.js";
import { CallError, type FromPeer, type Json, type Kind } from "./protocol.js";
import { Gauge, type TrackStats } from "./stats.js";

export interface TrackOptions {
  /** Tracks of one stream are played in sync. The default is `camera`. */
  stream?: string;
  metadata?: Json;
  /** Whether to begin muted. */
  muted?: boolean;
  /** Whether video is sent in up to three sizes. The default is true. */
  simulcast?: boolean;
  /** Sends one stream with these layers, such as `L3T3_KEY`, in place of simulcast. Spatial ones need VP9 or AV1. */
  scalabilityMode?: string;
  /** Whether audio is sent in stereo, at 128 kbit/s. The default is true for a track from `music()`. */
  stereo?: boolean;
  /** The most bits a second, for video those of the top layer. The default follows the picture's size. */
  maxBitrate?: number;
  /** What video gives up when the processor or the network falls short. */
  degradation?: RTCDegradationPreference;
}

/** A track that this peer sends. It owns its `MediaStreamTrack`, and stops it when done with it. */
export interface Publication {
  readonly kind: Kind;
  readonly stream: string;
  readonly track: MediaStreamTrack;
  readonly muted: boolean;
  /** The id by which others know it, or null while they do not. It changes with its codec or audience. */
  readonly id: number | null;
  /** Its simulcast layers, lowest first. */
  readonly layers: readonly string[];
  /** Stops or resumes sending, and tells the others. Needs no negotiation. */
  setMuted(muted: boolean): Promise<void>;
  /** Sends another track of the same kind in its place. Needs no negotiation. */
  replaceTrack(track: MediaStreamTrack): Promise<void>;
  /** Stops or resumes sending one layer. */
  enableLayer(layer: string, enabled: boolean): Promise<void>;
  setMetadata(metadata: Json): void;
  stats(): Promise<TrackStats | undefined>;
  unpublish(): void;
}

/** The section of a connection that the server has accepted for a publication. */
export interface Section {
  readonly mid: string;
  readonly sender: RTCRtpSender;
  readonly turns: Turns;
  send(message: FromPeer): void;
}

export interface Publisher {
  readonly limits: Limits;
  mayPublish(): boolean;
  onEnd(track: LocalTrack): void;
}

/** Holds what the caller wants of a track, and brings each connection that it is given into line with that. */
export class LocalTrack implements Publication {
  readonly kind: Kind;
  readonly stream: string;
  readonly layers: readonly string[];
  readonly isStereo: boolean;
  readonly wantsSpatialLayers: boolean;
  /** Settles when a server first accepts the track, or when it ends before that. */
  readonly accepted = new Deferred();
  muted: boolean;
  metadata: Json;
  id: number | null = null;

  readonly #options: TrackOptions;
  readonly #publisher: Publisher;
  readonly #gauge = new Gauge();
  readonly #disabled = new Set<string>();
  #wanted: readonly string[];
  #section: Section | undefined;
  #hasEnded = false;

  constructor(
    public track: MediaStreamTrack,
    options: TrackOptions,
    publisher: Publisher,
  ) {
    this.kind = track.kind as Kind;
    this.stream = options.stream ?? "camera";
    this.layers = this.#wanted = options.simulcast === false || options.scalabilityMode ? [] : layerNames(track);
    this.muted = options.muted ?? false;
    this.metadata = publisher.limits.fitting("metadata", options.metadata ?? null);
    this.isStereo = isStereo(track, options.stereo);
    this.wantsSpatialLayers = /^[LS][23]/.test(options.scalabilityMode ?? "");
    this.#options = this.isStereo ? { maxBitrate: MUSIC_BITRATE, ...options } : options;
    this.#publisher = publisher;
    this.#endWith(track);
  }

  async setMuted(muted: boolean): Promise<void> {
    if (muted !== this.muted) this.#section?.send({ type: "mute", mid: this.#section.mid, muted });
    this.muted = muted;
    await this.apply();
  }

  async replaceTrack(track: MediaStreamTrack): Promise<void> {
    if (track.kind !== this.kind) throw new CallError("unusable", `Cannot replace ${this.kind} with ${track.kind}.`);
    if (this.#hasEnded) {
      track.stop();
      throw new CallError("notFound", "The track is no longer published.");
    }
    const old = this.track;
    if (track === old) return;
    this.track = track;
    this.#endWith(track);
    await this.apply().finally(old.stop.bind(old));
  }

  async enableLayer(layer: string, enabled: boolean): Promise<void> {
    if (!this.layers.includes(layer)) throw new CallError("notFound", `The track has no layer "${layer}".`);
    if (enabled) this.#disabled.delete(layer);
    else this.#disabled.add(layer);
    this.#section?.send({ type: "enableLayer", mid: this.#section.mid, layer, enabled });
    await this.apply();
  }

  setMetadata(metadata: Json): void {
    this.metadata = this.#publisher.limits.fitting("metadata", metadata);
    this.#section?.send({ type: "trackMetadata", mid: this.#section.mid, metadata });
  }

  stats(): Promise<TrackStats | undefined> {
    return this.#gauge.read(this.#section?.sender);
  }

  unpublish(): void {
    this.end(new CallError("device", "The track ended before it was published."));
  }

  end(reason: CallError): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.track.stop();
    this.detach();
    this.accepted.reject(reason);
    this.#publisher.onEnd(this);
  }

  /** The encodings for a new section. A codec without temporal layers falls back to none. */
  encodings(): RTCRtpEncodingParameters[] {
    if (this.kind === "audio") return [{}];
    const names = this.layers.length > 0 ? this.layers.map((rid) => ({ rid })) : [{}];
    const { scalabilityMode = "L1T3" } = this.#options;
    return names.map((name, index) => ({ ...name, ...this.#shape(index), scalabilityMode }));
  }

  /** Tells the server what has changed since `offered` went into the offer, and what an offer cannot say. */
  attach(section: Section, offered: Json): void {
    const { mid } = (this.#section = section);
    if (this.muted) section.send({ type: "mute", mid, muted: true });
    for (const layer of this.#disabled) section.send({ type: "enableLayer", mid, layer, enabled: false });
    if (this.metadata !== offered) this.setMetadata(this.metadata);
  }

  detach(): void {
    this.#section = undefined;
    this.#wanted = this.layers;
    this.id = null;
  }

  want(layers: readonly string[]): Promise<void> {
    this.#wanted = layers;
    return this.apply();
  }

  /** Makes the sender do what is wanted by the time its turn comes. */
  async apply(): Promise<void> {
    const section = this.#section;
    try {
      await section?.turns.take(async () => {
        if (section === this.#section) await this.#configure(section.sender);
      });
    } catch (error) {
      // The next connection starts from the same wishes, so nothing is lost with this one.
      if (section === this.#section && section?.sender.transport?.state !== "closed") throw CallError.from(error);
    }
  }

  async #configure(sender: RTCRtpSender): Promise<void> {
    const track = this.muted || !this.#publisher.mayPublish() ? null : this.track;
    const parameters = sender.getParameters();
    const before = JSON.stringify(parameters);
    // Without a track Firefox repeats its last picture, unless the encodings are off too.
    const stopped = this.kind === "video" ? { active: false } : {};
    parameters.encodings.forEach((encoding, index) => {
      // What this track leaves to the browser may have been set by the last one in its section.
      if (this.kind === "audio" && this.#options.maxBitrate === undefined) delete encoding.maxBitrate;
      Object.assign(encoding, track ? this.#shape(index) : stopped);
    });
    if (this.#options.degradation) parameters.degradationPreference = this.#options.degradation;
    else delete parameters.degradationPreference;
    if (JSON.stringify(parameters) !== before) await sender.setParameters(parameters);
    if (sender.track !== track) await sender.replaceTrack(track);
  }

  #shape(index: number): RTCRtpEncodingParameters {
    const { maxBitrate } = this.#options;
    if (this.kind === "audio") return maxBitrate === undefined ? {} : { maxBitrate };
    const shape = shapeOf(this.track, index, Math.max(this.layers.length, 1), maxBitrate);
    const layer = this.layers[index];
    const isNeeded = layer === undefined || (this.#wanted.includes(layer) && !this.#disabled.has(layer));
    return { ...shape, active: shape.active && isNeeded };
  }

  /** A device that is unplugged, or a share that is stopped from the browser's own bar, ends its track. */
  #endWith(track: MediaStreamTrack): void {
    track.addEventListener("ended", () => {
      if (track === this.track) this.unpublish();
    });
  }
}
