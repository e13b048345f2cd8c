import { withStereo } from "../sdp.js";
import type { Limits } from "./limits.js";
import { Deferred, Turns } from "./promises.js";
import { CallError, type FromPeer, type Json, type Received } from "./protocol.js";
import type { LocalTrack } from "./publication.js";

export interface NegotiatorOptions {
  /** What should be published. Call `update` when it has changed. */
  tracks: ReadonlySet<LocalTrack>;
  limits: Limits;
  send: (message: FromPeer, onRead?: () => void) => void;
  /** Something failed, and the connection goes on. */
  onError: (error: CallError) => void;
  /** The connection is of no more use. */
  onEnd: (reason: CallError) => void;
}

/** Longer than it takes to notice that a socket has gone silent. */
const ANSWER_MS = 30_000;
/** The rest of an offer is kept for the tracks that are sent, and for what JSON adds. */
const SHARE_FOR_SLOTS = 0.75;

/** Sections can be shared between tracks that agree in this. */
function layoutOf(track: LocalTrack): string {
  return [track.kind, ...track.layers].join();
}

/** Makes the offers of one connection, one at a time. Each holds whatever has changed since the last. */
export class Negotiator {
  readonly connection = new RTCPeerConnection({ bundlePolicy: "max-bundle" });

  readonly #options: NegotiatorOptions;
  readonly #turns = new Turns();
  readonly #senders = new Map<LocalTrack, RTCRtpTransceiver>();
  /** Sections whose tracks the server knows to have ended. Using them again keeps offers from growing. */
  readonly #spare: { layout: string; transceiver: RTCRtpTransceiver }[] = [];
  readonly #slots: RTCRtpTransceiver[][] = [];
  #wantedSlots = 1;
  #wantsRestart = false;

  /** The outcome of the offer that is still to be made, if one is needed. */
  #next: Deferred | undefined;
  #answer: Deferred<string> | undefined;
  #deadline: ReturnType<typeof setTimeout> | undefined;
  #hasSocket = false;
  /** An answer whose offer the server has read. Until then, the offer may be waiting behind other messages. */
  #owed: Deferred<string> | undefined;
  /** Until `start`, too. */
  #isBusy = true;
  #closed: CallError | undefined;

  constructor(options: NegotiatorOptions) {
    this.#options = options;
  }

  start(configuration: RTCConfiguration): void {
    this.connection.setConfiguration({ ...this.connection.getConfiguration(), ...configuration });
    this.#isBusy = false;
    void this.update();
  }

  /** An answer is due only while there is a socket. How long an outage may last is for signalling to say. */
  followSocket(isUp: boolean): void {
    if (isUp === this.#hasSocket) return;
    this.#hasSocket = isUp;
    this.#resetDeadline();
  }

  /** Settles when an offer made after this call has been answered. */
  update(): Promise<void> {
    const next = (this.#next ??= new Deferred());
    if (this.#closed) next.reject(this.#closed);
    else if (!this.#isBusy) void this.#offerWhileNeeded();
    return next.promise;
  }

  restartIce(): Promise<void> {
    this.#wantsRestart = true;
    return this.update();
  }

  receive(message: Received<"answer" | "negotiate" | "error" | "published" | "wantedLayers">): void {
    if (message.type === "answer") {
      this.#answer?.resolve(message.sdp);
    } else if (message.type === "error") {
      this.#answer?.reject(new CallError(message.code, message.message));
    } else if (message.type === "negotiate") {
      this.#wantedSlots = Math.max(this.#wantedSlots, message.slots);
      void this.update();
    } else {
      const [track] = [...this.#senders].find(([, { mid }]) => mid === message.mid) ?? [];
      if (track && message.type === "published") track.id = message.track;
      if (track && message.type === "wantedLayers") track.want(message.layers).catch(this.#options.onError);
    }
  }

  receiver(mid: string): RTCRtpReceiver | undefined {
    return this.#slots.flat().find((transceiver) => transceiver.mid === mid)?.receiver;
  }

  close(reason: CallError): void {
    this.#closed = reason;
    for (const track of this.#senders.keys()) track.detach();
    this.#turns.close(reason);
    this.#answer?.reject(reason);
    this.#next?.reject(reason);
    this.connection.close();
  }

  async #offerWhileNeeded(): Promise<void> {
    this.#isBusy = true;
    // Changes that the caller makes in one go share an offer.
    await Promise.resolve();
    for (let round = this.#next; round && this.#isOpen(); round = this.#next) {
      this.#next = undefined;
      try {
        await this.#negotiate(round);
      } catch (error) {
        round.reject(CallError.from(error));
        if (this.#isOpen()) this.#options.onEnd(CallError.from(error));
      }
    }
    this.#isBusy = false;
  }

  /** Throws only if the two sides may no longer agree. */
  async #negotiate(round: Deferred): Promise<void> {
    const iceRestart = this.#wantsRestart;
    this.#wantsRestart = false;
    this.#addSlots();
    const ended = this.#endSenders();
    const added = this.#addSenders();

    let sdp: string;
    try {
      sdp = await this.#offer(iceRestart);
    } catch (cause) {
      const error = CallError.from(cause);
      await this.#rollBack();
      if (added.size > 0) {
        // The new tracks are the likely cause, so all else gets another try without them.
        for (const track of added.keys()) track.end(error);
        this.#wantsRestart ||= iceRestart;
        this.update().then(round.resolve, round.reject);
      } else {
        if (!this.connection.remoteDescription) throw error;
        this.#options.onError(error);
        round.reject(error);
      }
      return;
    }

    const music = [...this.#senders].flatMap(([{ isStereo }, { mid }]) => (isStereo ? [mid] : []));
    const answer = withStereo(sdp, (mid) => music.includes(mid));
    await this.#turns.take(() => this.connection.setRemoteDescription({ type: "answer", sdp: answer }));
    this.#options.send({ type: "applied" });
    this.#spare.push(...ended);
    if (this.#lacksSlots()) void this.update();
    await Promise.all([...added].map(([track, offered]) => this.#begin(track, offered)));
    round.resolve();
  }

  #lacksSlots(): boolean {
    // Each slot lists all of the browser's codecs. The first, which comes alone, shows how many fit in an offer.
    const [, audio = "", video = ""] = this.connection.localDescription?.sdp.split("\nm=") ?? [];
    const most = video
      ? Math.floor((SHARE_FOR_SLOTS * this.#options.limits.bytes.offer) / (audio.length + video.length))
      : 1;
    return this.#slots.length < Math.min(this.#wantedSlots, most);
  }

  #addSlots(): void {
    while (this.#lacksSlots()) {
      this.#slots.push(
        ["audio", "video"].map((kind) => this.connection.addTransceiver(kind, { direction: "recvonly" })),
      );
    }
  }

  #endSenders(): { layout: string; transceiver: RTCRtpTransceiver }[] {
    const ended = [...this.#senders].filter(([track]) => !this.#options.tracks.has(track));
    return ended.flatMap(([track, transceiver]) => {
      this.#senders.delete(track);
      if (transceiver.direction === "stopped") return [];
      // Not `stop`: after a rollback, Chromium confuses a stopped section with the next new one.
      transceiver.direction = "inactive";
      return [{ layout: layoutOf(track), transceiver }];
    });
  }

  /** Returns the new tracks, with the metadata that they had. They send nothing until the server accepts them. */
  #addSenders(): Map<LocalTrack, Json> {
    const added = new Map<LocalTrack, Json>();
    for (const track of this.#options.tracks) {
      if (this.#senders.has(track)) continue;
      try {
        const place = this.#spare.findIndex(({ layout }) => layout === layoutOf(track));
        const [spare] = place < 0 ? [] : this.#spare.splice(place, 1);
        const transceiver =
          spare?.transceiver ?? this.connection.addTransceiver(track.kind, { sendEncodings: track.encodings() });
        transceiver.direction = "sendonly";
        this.#senders.set(track, transceiver);
        added.set(track, track.metadata);
      } catch (error) {
        track.end(CallError.from(error));
      }
    }
    return added;
  }

  async #offer(iceRestart: boolean): Promise<string> {
    const sdp = await this.#turns.take(async () => {
      const { sdp = "" } = await this.connection.createOffer({ iceRestart });
      await this.connection.setLocalDescription({ type: "offer", sdp: withStereo(sdp, () => true) });
      return sdp;
    });
    const tracks = [...this.#senders].flatMap(([{ stream, metadata }, { mid }]) =>
      mid === null ? [] : [{ mid, stream, metadata }],
    );
    const message = this.#options.limits.fitting("offer", { type: "offer" as const, sdp, tracks, confirms: true });
    const answer = (this.#answer = new Deferred<string>());
    this.#options.send(message, () => {
      this.#owed = answer;
      this.#resetDeadline();
    });
    return answer.promise.finally(() => {
      this.#answer = undefined;
      this.#resetDeadline();
    });
  }

  #resetDeadline(): void {
    clearTimeout(this.#deadline);
    if (!this.#answer || this.#answer !== this.#owed || !this.#hasSocket) return;
    const late = new CallError("failed", "The server did not answer an offer.");
    this.#deadline = setTimeout(this.#options.onEnd, ANSWER_MS, late);
  }

  #rollBack(): Promise<void> {
    return this.#turns.take(async () => {
      if (this.connection.signalingState !== "stable") await this.connection.setLocalDescription({ type: "rollback" });
    });
  }

  async #begin(track: LocalTrack, offered: Json): Promise<void> {
    const transceiver = this.#senders.get(track);
    if (!transceiver || !this.#options.tracks.has(track)) return;
    const { mid, sender, currentDirection } = transceiver;
    if (mid === null || currentDirection !== "sendonly") {
      track.end(new CallError("unusable", `The server does not take this browser's ${track.kind}.`));
      return;
    }
    track.attach({ mid, sender, turns: this.#turns, send: this.#options.send }, offered);
    if (track.wantsSpatialLayers && !/\/(VP9|AV1)$/i.test(sender.getParameters().codecs[0]?.mimeType ?? "")) {
      this.#options.onError(new CallError("unusable", "Spatial layers need VP9 or AV1, so the video has one size."));
    }
    await track.apply().then(track.accepted.resolve, track.end.bind(track));
  }

  /** A browser may close a connection that the server has ended. Signalling then tells why, and `close` follows. */
  #isOpen(): boolean {
    return this.connection.signalingState !== "closed";
  }
}
