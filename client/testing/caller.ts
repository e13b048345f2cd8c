// A peer in a call, for tests: the global `caller`. `Caller` in the Rust harness mirrors this.
import {
  type Call,
  type CallOptions,
  join,
  microphone,
  type Publication,
  type RemoteTrack,
  type Socket,
} from "../src/index.js";
import { Beacon } from "./beacon.js";
import { Ear } from "./ear.js";
import { portrait, tone } from "./portrait.js";

interface Plan {
  peer: string;
  colour: [number, number, number];
  hertz: number;
  /** The width of the picture; null for no camera. */
  width: number | null;
  microphone: boolean;
  /** Fills part of the picture with noise, so that it takes all the bitrate that it is given. */
  busy: boolean;
  /** The layers of a camera that is not to use simulcast. */
  svc: string | null;
  /** The only way to the server: TCP, or a UDP port that stands in for the server's. */
  route: "tcp" | number | null;
}

type Message = Record<string, unknown>;

/** Firefox's Web Audio stands still without a sound card. Its fake microphone gives 1,000 Hz. */
const HAS_WEB_AUDIO = !navigator.userAgent.includes("Firefox");
const UNPROCESSED = { autoGainControl: false, echoCancellation: false, noiseSuppression: false };

function rerouted(sdp: string, route: Plan["route"]): string {
  if (route === null) return sdp;
  const unwanted = route === "tcp" ? /^a=candidate:\S+ \d+ udp .*\r\n/gim : /^a=candidate:\S+ \d+ tcp .*\r\n/gim;
  const kept = sdp.replace(unwanted, "");
  return route === "tcp" ? kept : kept.replace(/^(a=candidate:.*) \d+ typ /gm, `$1 ${route} typ `);
}

async function statistics(source: RTCPeerConnection, of: MediaStreamTrack | null, type: string): Promise<Message[]> {
  const report = (await source.getStats(of)) as unknown as ReadonlyMap<string, Message>;
  return [...report.values()].filter((entry) => entry.type === type);
}

export class Caller {
  call!: Call;
  plan: Plan | undefined;
  options: CallOptions = {};
  /** Where the next socket goes. */
  url = "";
  camera: Publication | undefined;
  microphone: Publication | undefined;
  beacon: Beacon | undefined;
  /** The type of each message that the library has sent. */
  readonly sent: unknown[] = [];
  readonly states: string[] = [];
  readonly errors: string[] = [];
  readonly messages: unknown[] = [];
  readonly cues: unknown[] = [];
  readonly estimates: number[] = [];
  readonly audioCounts: [received: number, lost: number][] = [];
  /** While true, new sockets fail and the present one loses all that passes, in both directions. */
  isCutOff = false;
  /** Changes each message on its way to the server. */
  tamper = (message: Message): Message => message;

  #socket: WebSocket | undefined;
  #audio: AudioContext | undefined;
  #mouth: MediaStreamAudioDestinationNode | undefined;
  readonly #players = new Map<RemoteTrack, HTMLMediaElement>();
  readonly #ears = new WeakMap<MediaStream, Ear>();

  /** Begins to join and to publish, without waiting for either. */
  join(url: string, plan: Plan): void {
    this.plan = plan;
    this.url = url;
    // Tests judge layers by bandwidth, and pages that are in the background, unless they ask otherwise.
    const call = (this.call = join(() => this.#connect(), { peer: plan.peer, adaptive: false, ...this.options }));
    call.on("state", (state, error) => this.states.push(error ? `${state}: ${error.code}` : state));
    call.on("error", ({ message }) => this.errors.push(message));
    call.on("message", (data) => this.messages.push(data));
    call.on("cue", (cue) => this.cues.push(cue));
    call.on("estimate", (bitrate) => this.estimates.push(bitrate));
    call.on("trackAdded", (track) => this.#players.set(track, document.body.appendChild(track.attach())));
    call.on("trackRemoved", (track) => {
      this.#players.get(track)?.remove();
      this.#players.delete(track);
    });
    const note = (error: unknown): number => this.errors.push(String(error));
    const speak = async (): Promise<void> => {
      this.microphone = await call.publish(await this.#voice(plan.hertz));
    };
    if (plan.microphone) speak().catch(note);
    if (plan.width !== null) this.publishPicture(plan.colour, "camera").then((sent) => (this.camera = sent), note);
  }

  picture(colour: Plan["colour"], width = this.plan?.width ?? 160): MediaStreamTrack {
    return portrait(width, colour, this.plan?.busy ?? false);
  }

  tone(hertz: number): MediaStreamTrack {
    return tone((this.#audio ??= new AudioContext()), hertz);
  }

  /** Publishes a microphone that hears only what is played by `say`, or by `hum`. */
  async publishVoice(): Promise<void> {
    const audio = (this.#audio ??= new AudioContext());
    this.#mouth = audio.createMediaStreamDestination();
    // Without any source, the track would carry no samples at all.
    const rest = new ConstantSourceNode(audio, { offset: 0 });
    rest.connect(this.#mouth);
    rest.start();
    this.microphone = await this.call.publish(this.#mouth.stream.getAudioTracks()[0] as MediaStreamTrack);
  }

  /** Plays a file, given in Base64, and says when it began by the calendar. */
  async say(file: string): Promise<number> {
    const audio = this.#audio as AudioContext;
    const buffer = await audio.decodeAudioData(Uint8Array.from(atob(file), (byte) => byte.charCodeAt(0)).buffer);
    const source = new AudioBufferSourceNode(audio, { buffer });
    source.connect(this.#mouth as AudioNode);
    source.start();
    return Date.now() / 1_000;
  }

  /** Hums until the one other peer answers, and again in its answer. Gives the ms from then to its silence. */
  async interrupt(): Promise<number> {
    const [audio, [voice]] = [this.#audio as AudioContext, [...this.#players.values()]];
    const ear = new AnalyserNode(audio, { fftSize: 128 });
    audio.createMediaStreamSource(voice?.srcObject as MediaStream).connect(ear);
    const samples = new Float32Array(ear.fftSize);
    const until = async (isLoud: boolean): Promise<number> => {
      do {
        await new Promise((resolve) => setTimeout(resolve, 1));
        ear.getFloatTimeDomainData(samples);
      } while (samples.some((sample) => Math.abs(sample) > 0.02) !== isLoud);
      return audio.currentTime * 1_000;
    };
    this.hum(440, 1.5);
    await new Promise((resolve) => setTimeout(resolve, 1_500));
    await until(true);
    await new Promise((resolve) => setTimeout(resolve, 500 + 20 * Math.random()));
    const began = await until(true);
    this.hum(440, 0.5);
    return (await until(false)) - began;
  }

  hum(hertz: number, seconds: number): void {
    const audio = this.#audio as AudioContext;
    const source = new OscillatorNode(audio, { frequency: hertz });
    source.connect(new GainNode(audio, { gain: 0.3 })).connect(this.#mouth as AudioNode);
    source.start();
    source.stop(audio.currentTime + seconds);
  }

  publishPicture(colour: Plan["colour"], stream: string): Promise<Publication> {
    // Under load, give up frames and keep the size, which tests assert on.
    const layers = this.plan?.svc ? { scalabilityMode: this.plan.svc } : {};
    return this.call.publish(this.picture(colour), { stream, degradation: "maintain-resolution", ...layers });
  }

  /** Publishes a picture that lights up, and a tone that sounds with it, `phase` ms into each second. */
  async publishBeacon(colour: Plan["colour"], hertz: number, phase: number): Promise<void> {
    const voice = await this.#voice(hertz);
    this.beacon = new Beacon(colour, voice, phase);
    [this.camera, this.microphone] = await Promise.all([
      this.call.publish(this.beacon.picture),
      this.call.publish(voice),
    ]);
  }

  /** Makes `message` arrive as if the server had sent it. */
  inject(message: Message): void {
    this.#socket?.dispatchEvent(new MessageEvent("message", { data: JSON.stringify(message) }));
  }

  dropSocket(): void {
    this.#socket?.close();
  }

  /** What the elements of one peer's tracks play now. */
  async sight(peer: string): Promise<Message> {
    const tracks = [...this.#players].filter(([track]) => track.peer === peer);
    const [video, screen] = tracks.find(([{ kind }]) => kind === "video") ?? [];
    const [audio, speaker] = tracks.find(([{ kind }]) => kind === "audio") ?? [];
    const inbound = async (track: RemoteTrack | undefined): Promise<Message | undefined> =>
      track?.media ? (await statistics(this.call.connection, track.media, "inbound-rtp"))[0] : undefined;
    const [seen, heard] = await Promise.all([inbound(video), inbound(audio)]);
    return {
      tracks: tracks.length,
      ...this.#look(screen),
      frames: seen?.framesDecoded ?? 0,
      codec: (await video?.stats())?.codec ?? null,
      layer: video?.layer ?? null,
      paused: [video?.paused ?? null, audio?.paused ?? null],
      hertz: await this.#listen(speaker),
      samples: Number(heard?.totalSamplesReceived ?? 0) - Number(heard?.concealedSamples ?? 0),
    };
  }

  async inbound(kind: string): Promise<Message[]> {
    return (await statistics(this.call.connection, null, "inbound-rtp")).filter(
      (entry) => entry.kind === kind && entry.mid,
    );
  }

  /** From now on, notes ten times a second how many audio packets have arrived and how many are lost. */
  countAudio(): void {
    const count = async (): Promise<void> => {
      const [stream] = await this.inbound("audio");
      if (stream) this.audioCounts.push([Number(stream.packetsReceived), Number(stream.packetsLost)]);
    };
    setInterval(() => void count(), 100);
  }

  /** The frames that each layer of the camera has encoded, and the audio packets sent, by rid or kind. */
  async output(): Promise<Record<string, unknown>> {
    const streams = await statistics(this.call.connection, null, "outbound-rtp");
    const sent = streams.map((entry) => [entry.rid ?? entry.kind, entry.framesEncoded ?? entry.packetsSent ?? 0]);
    // Firefox 140 has no statistics of a layer that is switched off.
    const layers = this.call.connection.getSenders().flatMap((sender) => sender.getParameters().encodings);
    const idle = layers.filter(({ rid }) => rid).map(({ rid }) => [rid, 0]);
    return Object.fromEntries([...idle, ...sent].map(([name, count]) => [String(name), count]));
  }

  /** The protocol of the path that carries the media. */
  async protocol(): Promise<unknown> {
    const [transport] = await statistics(this.call.connection, null, "transport");
    const pairs = await statistics(this.call.connection, null, "candidate-pair");
    const pair = pairs.find(({ id }) => id === transport?.selectedCandidatePairId);
    const candidates = await statistics(this.call.connection, null, "local-candidate");
    return candidates.find(({ id }) => id === pair?.localCandidateId)?.protocol;
  }

  async #voice(hertz: number): Promise<MediaStreamTrack> {
    return HAS_WEB_AUDIO ? this.tone(hertz) : microphone(UNPROCESSED);
  }

  #look(video: HTMLMediaElement | undefined): Message {
    const pen = new OffscreenCanvas(32, 18).getContext("2d", { willReadFrequently: true });
    if (!pen || !(video instanceof HTMLVideoElement) || video.readyState < HTMLMediaElement.HAVE_CURRENT_DATA) {
      return { width: 0, colour: [0, 0, 0], bar: 0 };
    }
    pen.drawImage(video, 0, 0, 32, 18);
    const greens = pen.getImageData(0, 16, 32, 1).data.filter((_, index) => index % 4 === 1);
    const colour = [...pen.getImageData(16, 9, 1, 1).data.subarray(0, 3)];
    return { width: video.videoWidth, colour, bar: greens.findIndex((level) => level > 128) };
  }

  async #listen(element: HTMLMediaElement | undefined): Promise<number | null> {
    const stream = element?.srcObject;
    if (!(stream instanceof MediaStream) || element?.paused) return null;
    const ear = this.#ears.get(stream) ?? new Ear(stream);
    this.#ears.set(stream, ear);
    return ear.listen(HAS_WEB_AUDIO ? (this.#audio ??= new AudioContext()) : undefined);
  }

  #connect(): Socket {
    if (this.isCutOff) throw new Error("cut off");
    const socket = (this.#socket = new WebSocket(this.url.replace("http", "ws")));
    return {
      close: socket.close.bind(socket),
      send: (text) => {
        const message = JSON.parse(text) as Message;
        this.sent.push(message.type);
        if (!this.isCutOff) socket.send(JSON.stringify(this.tamper(message)));
      },
      addEventListener: (type: string, listener: (event: { data: unknown }) => void) => {
        socket.addEventListener(type, (event) => {
          if (!(event instanceof MessageEvent)) listener({ data: null });
          else if (!this.isCutOff) listener({ data: this.#incoming(JSON.parse(String(event.data)) as Message) });
        });
      },
    };
  }

  #incoming(message: Message): string {
    if (message.type === "error" || message.type === "left") console.warn(JSON.stringify(message));
    if (typeof message.sdp === "string") message.sdp = rerouted(message.sdp, this.plan?.route ?? null);
    return JSON.stringify(message);
  }
}
