const LIT_MS = 300;
const FRAME_MS = 60;

/** A dim field that lights up once a second, and lets `voice` be heard for just as long. */
export class Beacon {
  readonly picture: MediaStreamTrack;
  /** How many times it has gone dark again. */
  flashes = 0;

  constructor(colour: [number, number, number], voice: MediaStreamTrack, phase: number) {
    const canvas = Object.assign(document.createElement("canvas"), { width: 160, height: 90 });
    const pen = canvas.getContext("2d", { willReadFrequently: true });
    const [picture] = canvas.captureStream().getVideoTracks();
    if (!pen || !picture) throw new Error("no picture from the canvas");
    this.picture = picture;
    voice.enabled = false;
    let painted = 0;
    // A canvas is captured with the animation frame, however late a busy browser gets to that.
    const paint = (now: number): void => {
      if (picture.readyState === "live") requestAnimationFrame(paint);
      const isLit = (Date.now() - phase) % 1000 < LIT_MS;
      if (isLit === voice.enabled && now - painted < FRAME_MS) return;
      if (voice.enabled && !isLit) this.flashes++;
      // Not every browser's fake microphone has a volume, but each can be switched off.
      voice.enabled = isLit;
      painted = now;
      pen.fillStyle = `rgb(${colour.map((level) => (isLit ? level : level / 2)).join()})`;
      pen.fillRect(0, 0, canvas.width, canvas.height);
    };
    requestAnimationFrame(paint);
  }
}
