import type { Publication, RemoteTrack, TrackStats } from "../../src/index.js";
import { copyOf, part } from "../page.js";

type Track = RemoteTrack | Publication;

function isRemote(track: Track | undefined): track is RemoteTrack {
  return track !== undefined && "peer" in track;
}

function isSilenced(track: Track | undefined): boolean {
  return !track || (isRemote(track) ? track.paused === "muted" : track.muted);
}

/** Why there is no picture, in words that may be empty; undefined if there is one. */
function absence(video: Track | undefined): string | undefined {
  if (isSilenced(video)) return "";
  if (!isRemote(video)) return undefined;
  if (video.unplayable !== null) return video.unplayable;
  if (video.paused) return "No picture is arriving";
  if (!video.media) return "";
  return video.layer === null ? "Paused to save bandwidth" : undefined;
}

function hueOf(name: string): number {
  return [...new TextEncoder().encode(name)].reduce((hue, byte) => (hue * 31 + byte * 7) % 360, 0);
}

/** One stream of one peer: its picture and sound, its name and its figures. */
export class Tile {
  readonly element = copyOf("tile");

  // A video element that has no picture yet holds back its sound too, so the sound has its own.
  readonly #players = {
    video: part(this.element, "video", HTMLVideoElement),
    audio: part(this.element, "audio", HTMLAudioElement),
  };
  readonly #quality = part(this.element, "select", HTMLSelectElement);
  readonly #pin = part(this.element, ".pin", HTMLButtonElement);
  readonly #tracks: { video?: Track | undefined; audio?: Track | undefined } = {};

  constructor(
    /** Null for this page's own. */
    readonly peer: string | null,
    readonly stream: string,
    onPin: () => void,
  ) {
    this.element.classList.toggle("own", peer === null);
    this.#pin.onclick = onPin;
    this.#quality.onchange = () => {
      if (isRemote(this.#tracks.video)) this.#tracks.video.setTargetLayer(this.#quality.value || null);
    };
  }

  get hasPicture(): boolean {
    return !this.element.classList.contains("dark");
  }

  /** Shows the first track of each kind, preferring one that is being received. */
  show(name: string, tracks: Track[], isPinned: boolean): void {
    for (const kind of ["video", "audio"] as const) {
      const ofKind = tracks.filter((track) => track.kind === kind);
      const track = ofKind.find((track) => isRemote(track) && track.media) ?? ofKind[0];
      if (track !== this.#tracks[kind]) this.#switchTo(kind, track);
    }
    const { video, audio } = this.#tracks;
    if (video && !isRemote(video)) this.#preview(video.track);

    const [initial] = new Intl.Segmenter().segment(name);
    const note = absence(video);
    const label = this.stream === "screen" ? `${name} · screen` : name;
    this.#write(".name", this.peer === null ? `${label} (you)` : label);
    this.#write(".initial", initial?.segment.toUpperCase() ?? "");
    this.#write(".note", note ?? "");
    this.element.style.setProperty("--hue", String(hueOf(name)));
    this.element.classList.toggle("dark", note !== undefined);
    this.element.classList.toggle("silent", this.stream !== "screen" && isSilenced(audio));
    this.element.classList.toggle("person", this.stream === "camera");
    this.#pin.ariaPressed = String(isPinned);
  }

  async showFigures(): Promise<void> {
    const { video, audio } = this.#tracks;
    const [picture, sound] = await Promise.all([video?.stats(), audio?.stats()]);
    const bitrate = (picture?.bitrate ?? 0) + (sound?.bitrate ?? 0);
    const facts = [...this.#describe(picture), bitrate >= 1_000 && `${Math.round(bitrate / 1_000)} kbit/s`];
    this.#write(".figures", facts.filter(Boolean).join(" · "));
  }

  #describe(picture: TrackStats | undefined): (string | null | undefined)[] {
    const { video } = this.#tracks;
    if (!this.hasPicture || !picture?.height) return [];
    return [isRemote(video) ? video.layer : null, `${picture.height}p`];
  }

  #switchTo(kind: "video" | "audio", track: Track | undefined): void {
    this.#tracks[kind] = track;
    this.#players[kind].srcObject = null;
    if (isRemote(track)) track.attach(this.#players[kind]);
    if (kind === "audio") return;
    const layers = isRemote(track) ? track.layers : [];
    this.#quality.replaceChildren(new Option("auto", ""), ...layers.map((layer) => new Option(layer, layer)));
    this.#quality.hidden = layers.length === 0;
  }

  #preview(track: MediaStreamTrack): void {
    const { video } = this.#players;
    const isShown = video.srcObject instanceof MediaStream && video.srcObject.getTracks().includes(track);
    if (!isShown) video.srcObject = new MediaStream([track]);
  }

  #write(selector: string, text: string): void {
    part(this.element, selector, HTMLElement).textContent = text;
  }
}
