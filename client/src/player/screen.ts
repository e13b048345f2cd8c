import { canFillScreen, toggleFullScreen } from "./fullscreen.js";
import { Playback, type PlayerState } from "./playback.js";
import type { Room } from "./status.js";

const SLATES: Record<PlayerState, string> = {
  connecting: "Connecting…",
  waiting: "Waiting for someone to go live…",
  playing: "",
  paused: "The stream is paused.",
  stopped: "The stream has stopped.",
  reconnecting: "Reconnecting…",
  refused: "",
};

const ICONS = {
  play: "M8 5v14l11-7z",
  pause: "M8 5v14M16 5v14",
  sound: "M4 10v4h4l5 4V6l-5 4zM16.5 9a4 4 0 0 1 0 6",
  silence: "M4 10v4h4l5 4V6l-5 4zM17 10l4 4M21 10l-4 4",
  captions: "M3 5h18v14H3zM7 12h3M13 12h4M7 15.5h7",
  full: "M4 9V4h5M20 9V4h-5M4 15v5h5M20 15v5h-5",
};

const ICON = `<svg viewBox="0 0 24 24" aria-hidden="true"><path /></svg>`;
const MARKUP = `
  <slot></slot>
  <div class="slate" part="slate" role="status"><p class="title"></p><p class="detail"></p></div>
  <bdi class="name"></bdi>
  <button class="unmute">Turn sound on</button>
  <div class="bar" part="controls">
    <p class="note"></p>
    <button class="play">${ICON}</button>
    <button class="mute">${ICON}</button>
    <input class="volume" type="range" max="1" step="0.05" aria-label="Volume" />
    <input class="rewind" type="range" max="0" step="1" aria-label="Rewind" />
    <button class="live"></button>
    <button class="captions">${ICON}</button>
    <button class="full">${ICON}</button>
  </div>`;

/** A window shorter than this is not worth a slider. */
const LEAST_REWIND_S = 6;

function clock(seconds: number): string {
  return new Date(seconds * 1_000)
    .toISOString()
    .slice(11, 19)
    .replace(/^00:0?|^0/, "");
}

let slots = 0;

/** One picture of a player, with its slate and controls. All that it shows comes from its `Playback`. */
export class Screen {
  readonly frame = Object.assign(document.createElement("div"), { className: "screen", innerHTML: MARKUP });
  /** It lies outside the shadow tree, where the page can reach it. */
  readonly video = Object.assign(document.createElement("video"), { autoplay: true, muted: true, playsInline: true });
  readonly playback: Playback;
  #isDragging = false;

  constructor(room: Room, isOneOfMany: boolean, onChange: () => void) {
    const { video } = this;
    const playback = (this.playback = new Playback(video, room, isOneOfMany, onChange));
    this.#part("slot").setAttribute("name", (video.slot = `video-${slots++}`));
    video.onvolumechange = onChange;
    this.#part(".unmute").onclick = this.#part(".mute").onclick = () => {
      video.muted = !video.muted;
      this.#part(".mute").focus();
    };
    this.#part(".play").onclick = () => {
      playback.setPaused(!playback.isPaused);
    };
    this.#part(".captions").onclick = () => {
      const track = this.#captions();
      if (track) track.mode = track.mode === "showing" ? "disabled" : "showing";
    };
    video.textTracks.onaddtrack = video.textTracks.onchange = onChange;
    this.#part(".live").onclick = playback.seek.bind(playback, 0);
    this.#part(".full").onclick = toggleFullScreen.bind(null, this.frame, video);
    const [volume, rewind] = [this.#slider(".volume"), this.#slider(".rewind")];
    volume.oninput = () => Object.assign(video, { volume: volume.valueAsNumber, muted: volume.valueAsNumber === 0 });
    rewind.oninput = () => {
      this.#isDragging = true;
      this.show();
    };
    rewind.onchange = () => {
      this.#isDragging = false;
      playback.seek(-rewind.valueAsNumber);
    };
  }

  show(): void {
    const { playback, video } = this;
    const { state, target, timeline } = playback;
    const isPlaying = state === "playing";
    const isSoundOnly = isPlaying && playback.isLive && (video.videoWidth === 0 || target?.hasVideo === false);
    this.frame.dataset.state = state;
    this.frame.classList.toggle("paused", playback.isPaused);
    this.#write(".title", isSoundOnly ? "Sound only" : state === "refused" ? playback.problem : SLATES[state]);
    this.#write(".detail", isPlaying || state === "refused" ? "" : playback.problem);
    this.#part(".slate").classList.toggle("clear", isPlaying && !isSoundOnly);
    this.#write(".name", playback.isOneOfMany ? (target?.name ?? "") : "");
    this.#write(".note", playback.note);
    this.#part(".unmute").hidden = !isPlaying || !video.muted || playback.isOneOfMany;
    // The bar stays while it has the focus, as after a seek.
    const isChanging = ["connecting", "reconnecting"].includes(state) && this.#part(".bar").matches(":focus-within");
    this.#part(".bar").hidden = !isPlaying && playback.isLive && !isChanging;
    this.#part(".full").hidden = !canFillScreen(video);
    this.#label(".play", playback.isPaused ? "Play" : "Pause", playback.isPaused ? "play" : "pause");
    this.#label(".mute", video.muted ? "Unmute" : "Mute", video.muted ? "silence" : "sound");
    this.#part(".captions").hidden = !this.#captions();
    this.#label(".captions", this.#captions()?.mode === "showing" ? "Hide captions" : "Show captions", "captions");
    this.#label(".full", this.frame.matches(":fullscreen") ? "Leave full screen" : "Full screen", "full");
    this.#slider(".volume").valueAsNumber = video.muted ? 0 : video.volume;

    const rewind = this.#slider(".rewind");
    rewind.hidden = (timeline?.length ?? 0) < LEAST_REWIND_S;
    if (!this.#isDragging) {
      rewind.min = String(-Math.floor(timeline?.length ?? 0));
      rewind.valueAsNumber = playback.isLive ? 0 : -Math.round(timeline?.behind ?? 0);
    }
    const isLive = playback.isLive && !this.#isDragging;
    const behind = clock(-rewind.valueAsNumber);
    rewind.ariaValueText = isLive ? "Live" : `${behind} behind live`;
    this.#write(".live", isLive ? "Live" : rewind.valueAsNumber === 0 ? "Back to live" : `−${behind} · Back to live`);
    this.#part(".live").ariaDisabled = String(isLive);
  }

  remove(): void {
    this.playback.stop();
    this.frame.remove();
    this.video.remove();
  }

  /** The text track of an HLS rendition. hls.js and native players load it once it is shown. */
  #captions(): TextTrack | undefined {
    return [...this.video.textTracks].filter(({ kind }) => kind === "subtitles").at(-1);
  }

  #part(selector: string): HTMLElement {
    return this.frame.querySelector(selector) as HTMLElement;
  }

  #slider(selector: string): HTMLInputElement {
    return this.#part(selector) as HTMLInputElement;
  }

  /** A screen reader would read a status again each time that it is written. */
  #write(selector: string, text: string): void {
    if (this.#part(selector).textContent !== text) this.#part(selector).textContent = text;
  }

  #label(selector: string, label: string, icon: keyof typeof ICONS): void {
    Object.assign(this.#part(selector), { ariaLabel: label, title: label });
    this.#part(`${selector} path`).setAttribute("d", ICONS[icon]);
  }
}
