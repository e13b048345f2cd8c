import type { Publication, RemoteTrack, TrackStats } from "../../src/index.js";
import { canFillScreen, toggleFullScreen } from "../../src/player/fullscreen.js";
import { useSpeaker } from "../devices/picker.js";
import { changed, copyOf, part, showTrack, write } from "../page.js";

type Track = RemoteTrack | Publication;

function isRemote(track: Track | undefined): track is RemoteTrack {
  return track !== undefined && "peer" in track;
}

function isSilenced(track: Track | undefined): boolean {
  return !track || (isRemote(track) ? track.paused === "muted" : track.muted || track.track.readyState === "ended");
}

/** Why there is no picture, in words that may be empty; undefined if there is one. */
function absence(video: Track | undefined): string | undefined {
  if (isSilenced(video)) return "";
  if (!isRemote(video)) return undefined;
  if (video.unplayable !== null) return "This browser cannot play their video";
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
  readonly #full = part(this.element, ".full", HTMLButtonElement);
  readonly #tracks: { video?: Track | undefined; audio?: Track | undefined } = {};

  constructor(
    /** Null for this page's own. */
    readonly peer: string | null,
    readonly stream: string,
    onPin: () => void,
  ) {
    this.element.classList.toggle("own", peer === null);
    this.#pin.onclick = onPin;
    const { video } = this.#players;
    this.#full.hidden = !canFillScreen(video);
    this.#full.onclick = video.ondblclick = toggleFullScreen.bind(null, this.element, video);
    video.onresize = this.element.onfullscreenchange = changed;
    this.#quality.onchange = () => {
      if (isRemote(this.#tracks.video)) this.#tracks.video.setTargetLayer(this.#quality.value || null);
    };
  }

  get hasPicture(): boolean {
    return !this.element.classList.contains("dark");
  }

  /** The width of its picture over the height. */
  get aspect(): number {
    const { videoWidth, videoHeight } = this.#players.video;
    // Rounded, so that a change of layer does not move the tiles.
    return this.hasPicture && videoHeight > 0 ? Math.round((100 * videoWidth) / videoHeight) / 100 : 1.78;
  }

  /** Shows the first track of each kind, preferring one that is being received. */
  show(name: string, tracks: Track[], isPinned: boolean): void {
    for (const kind of ["video", "audio"] as const) {
      const ofKind = tracks.filter((track) => track.kind === kind);
      const track = ofKind.find((track) => isRemote(track) && track.media) ?? ofKind[0];
      if (track !== this.#tracks[kind]) this.#switchTo(kind, track);
    }
    const { video, audio } = this.#tracks;
    if (video && !isRemote(video)) showTrack(this.#players.video, video.track);
    useSpeaker(this.#players.audio);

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
    this.element.ariaLabel = label;
    Object.assign(this.#pin, { ariaPressed: String(isPinned), ariaLabel: `Pin ${label}` });
    Object.assign(this.#full, {
      ariaPressed: String(this.element.matches(":fullscreen")),
      ariaLabel: `${label} in full screen`,
    });
    this.#quality.ariaLabel = `Highest quality of ${label}`;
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

  #write(selector: string, text: string): void {
    write(part(this.element, selector, HTMLElement), text);
  }
}
