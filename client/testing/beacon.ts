const LIT_MS = 300;
const FRAME_MS = 1000 / 30;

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
    const timer = setInterval(() => {
      if (picture.readyState === "ended") clearInterval(timer);
      const isLit = (Date.now() - phase) % 1000 < LIT_MS;
      if (voice.enabled && !isLit) this.flashes++;
      // Not every browser's fake microphone has a volume, but each can be switched off.
      voice.enabled = isLit;
      pen.fillStyle = `rgb(${colour.map((level) => (isLit ? level : level / 2)).join()})`;
      pen.fillRect(0, 0, canvas.width, canvas.height);
    }, FRAME_MS);
  }
}
