// Runs in every page that a test opens, as the global `probe`.
import Hls from "hls.js";

import { play, publish, type PublishOptions, type Session, type SessionOptions } from "../src/index.js";
import { testCard } from "./card.js";
import { Meter, type Playback } from "./meter.js";

class Probe {
  session: Session | undefined;
  hls: Hls | undefined;
  card: ReturnType<typeof testCard> | undefined;
  /** Each state that the session has entered. */
  readonly states: string[] = [];
  /** Each fetch that the page has made, as "METHOD status". */
  readonly requests: string[] = [];
  /** Each error that hls.js has reported. */
  readonly hlsErrors: { details: string; fatal: boolean }[] = [];

  #meter: Meter | undefined;
  readonly #options: SessionOptions = { onState: (state) => this.states.push(state) };

  constructor() {
    const fetch = globalThis.fetch.bind(globalThis);
    globalThis.fetch = async (url, init) => {
      const reply = await fetch(url, init);
      this.requests.push(`${init?.method ?? "GET"} ${reply.status}`);
      return reply;
    };
  }

  async publish(url: string, options: PublishOptions): Promise<void> {
    this.card ??= testCard(320, 180, 440);
    this.session = await publish(url, this.card.stream, { ...this.#options, ...options });
  }

  async playWhep(url: string): Promise<void> {
    this.session = await play(url, this.#options);
    this.#video().srcObject = this.session.stream;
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
    this.#meter ??= new Meter(video);
    return this.#meter.read();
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

Object.assign(globalThis, { probe: new Probe() });
