/** What has been seen since the last lap. `Lap` in the benchmark mirrors this. */
export interface Lap {
  /** For each picture, the milliseconds from when it was drawn to when it was shown. */
  delays: number[];
  stalls: number;
}

/** The time is drawn as this many black or white stripes, one for each bit. */
const BITS = 16;

/** A camera whose picture is the time. */
export function filmStopwatch(): MediaStreamTrack[] {
  const canvas = Object.assign(document.createElement("canvas"), { width: 20 * BITS, height: 180 });
  const pen = canvas.getContext("2d");
  if (!pen) throw new Error("no 2D canvas");
  setInterval(() => {
    const now = Math.round(performance.now());
    for (let bit = 0; bit < BITS; bit++) {
      pen.fillStyle = (now >> bit) & 1 ? "#fff" : "#000";
      pen.fillRect(20 * bit, 0, 20, canvas.height);
    }
  }, 1000 / 30);
  const tracks = canvas.captureStream().getVideoTracks();
  for (const track of tracks) track.contentHint = "detail";
  return tracks;
}

/** Reads that time back from a video element of the same page. */
export class StopwatchReader {
  #lap: Lap = { delays: [], stalls: 0 };

  constructor(video: HTMLVideoElement) {
    const pen = new OffscreenCanvas(4 * BITS, 1).getContext("2d", { willReadFrequently: true });
    if (!pen) throw new Error("no 2D canvas");
    const read: VideoFrameRequestCallback = (_, { expectedDisplayTime }) => {
      pen.drawImage(video, 0, 0, 4 * BITS, 1);
      const { data } = pen.getImageData(0, 0, 4 * BITS, 1);
      let drawn = 0;
      for (let bit = 0; bit < BITS; bit++) drawn |= Number((data[4 * (4 * bit + 2)] ?? 0) > 127) << bit;
      this.#lap.delays.push((Math.round(expectedDisplayTime) - drawn) & (2 ** BITS - 1));
      video.requestVideoFrameCallback(read);
    };
    video.requestVideoFrameCallback(read);
    video.addEventListener("waiting", () => this.#lap.stalls++);
  }

  lap(): Lap {
    const lap = this.#lap;
    this.#lap = { delays: [], stalls: 0 };
    return lap;
  }
}
