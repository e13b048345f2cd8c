// Runs in every page that a test opens, as the globals `probe`, `caller` and `devices`.
import Hls from "hls.js";

import { attach, play, publish, type PublishOptions, type Session, type SessionOptions } from "../src/index.js";
import { Caller } from "./caller.js";
import { type TestCard, testCard } from "./card.js";
import { Devices } from "./devices.js";
import { marks } from "./marks.js";
import { Meter, type Playback } from "./meter.js";
import { channelPeaks, leftOnly } from "./stereo.js";
import { filmStopwatch, type Lap, StopwatchReader } from "./stopwatch.js";
import { delayParts, followViewing } from "./viewing.js";

class Probe {
  session: Session | undefined;
  hls: Hls | undefined;
  card: TestCard | undefined;
  /** Each state that the session has entered. */
  readonly states: string[] = [];
  /** Each fetch that the page has made, as "METHOD status". */
  readonly requests: string[] = [];
  /** Each error that hls.js has reported. */
  readonly hlsErrors: { details: string; fatal: boolean }[] = [];

  readonly channelPeaks = channelPeaks;
  readonly delayParts = delayParts;
  readonly followViewing = followViewing;
  readonly leftOnly = leftOnly;
  readonly publishStream = publish;

  readonly #meters = new WeakMap<HTMLVideoElement, Meter>();
  #stopwatch: StopwatchReader | undefined;
  readonly #options: SessionOptions = { onState: (state) => this.states.push(state) };

  constructor() {
    const fetch = globalThis.fetch.bind(globalThis);
    globalThis.fetch = async (url, init) => {
      const reply = await fetch(url, init);
      this.requests.push(`${init?.method ?? "GET"} ${reply.status}`);
      return reply;
    };
    if (!(navigator as Partial<Navigator>).mediaDevices) return;
    // The fake microphone only beeps, which voice processing soon learns to remove.
    const getUserMedia = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
    const raw = { autoGainControl: false, echoCancellation: false, noiseSuppression: false };
    navigator.mediaDevices.getUserMedia = (wanted) => getUserMedia({ ...wanted, audio: wanted?.audio ? raw : false });
  }

  /** The elements that `selector` finds, also inside players. */
  all(selector: string): Element[] {
    const roots = [
      document,
      ...[...document.querySelectorAll("tympan-player")].flatMap(({ shadowRoot }) => shadowRoot ?? []),
    ];
    return roots.flatMap((root) => [...root.querySelectorAll(selector)]);
  }

  /** The same, without those that are hidden. */
  shown(selector: string): Element[] {
    return this.all(selector).filter((element) => element.checkVisibility());
  }

  async publish(url: string, options: PublishOptions & { withoutPicture?: boolean }): Promise<void> {
    this.card = testCard(320, 180, 440);
    if (!options.withoutPicture) this.card.draw();
    this.session = await publish(url, this.card.stream, { ...this.#options, ...options });
  }

  async publishMarks(url: string, colour: string, hertz: number | null): Promise<void> {
    this.session = await publish(url, await marks(colour, hertz), this.#options);
  }

  async publishStopwatch(url: string): Promise<void> {
    const stream = new MediaStream([...filmStopwatch(), ...testCard(16, 16, 440).stream.getAudioTracks()]);
    this.session = await publish(url, stream, { ...this.#options, videoCodec: "H264" });
  }

  async framesSent(): Promise<number> {
    const sent = (await this.stats("outbound-rtp")) as RTCOutboundRtpStreamStats[];
    return Math.max(0, ...sent.map((stream) => stream.framesSent ?? 0));
  }

  /** Reads the stopwatch in the page's first video element, from the first call on. */
  lap(): Lap {
    this.#stopwatch ??= new StopwatchReader(this.#video());
    return this.#stopwatch.lap();
  }

  async playWhep(url: string, options: SessionOptions = {}): Promise<void> {
    this.session = await play(url, { ...this.#options, ...options });
    attach(this.session, this.#video());
  }

  playHls(url: string): void {
    this.hls = new Hls({ lowLatencyMode: true });
    this.hls.on(Hls.Events.ERROR, (_, { details, fatal, error }) => {
      console.warn(`hls.js: ${details}: ${error.message}`);
      this.hlsErrors.push({ details, fatal });
    });
    this.hls.loadSource(url);
    this.hls.attachMedia(this.#video());
  }

  /** Measures the page's first video element, from the first call on. */
  playback(): Playback {
    const fatal = this.hlsErrors.find((error) => error.fatal);
    if (fatal) throw new Error(`hls.js gave up: ${fatal.details}`);
    const video = this.#video();
    if (video.error) throw new Error(`the video element gave up: ${video.error.message}`);
    const meter = this.#meters.get(video) ?? new Meter(video);
    this.#meters.set(video, meter);
    return meter.read();
  }

  /** The session's WebRTC statistics of one type. */
  async stats(type: RTCStatsType): Promise<RTCStats[]> {
    const found: RTCStats[] = [];
    (await this.session?.connection.getStats())?.forEach((entry: RTCStats) => {
      if (entry.type === type) found.push(entry);
    });
    return found;
  }

  #video(): HTMLVideoElement {
    return (
      document.querySelector("video") ??
      document.body.appendChild(Object.assign(document.createElement("video"), { autoplay: true }))
    );
  }
}

Object.assign(globalThis, { probe: new Probe(), caller: new Caller(), devices: new Devices() });
