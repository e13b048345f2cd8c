/** What a video element has played. `Playback` in the Rust harness mirrors this. */
export interface Playback {
  frames: number;
  changes: number;
  width: number;
  height: number;
  left: number[];
  right: number[];
  hertz: number | null;
  sounding: number;
  tuned: number;
  position: number;
}

const SIDE = 32;
/** Far above a codec's noise and far below any test tone. */
const AUDIBLE_DECIBELS = -50;

function power(decibels: Float32Array): number {
  return decibels.reduce((sum, level) => sum + 10 ** (level / 10), 0);
}

/** Samples the decoded picture and sound of a video element, twenty times a second. */
export class Meter {
  readonly #video: HTMLVideoElement;
  readonly #pen = new OffscreenCanvas(SIDE, SIDE).getContext("2d", { willReadFrequently: true });
  readonly #audio = new AudioContext();
  readonly #analyser = new AnalyserNode(this.#audio, { fftSize: 4096, smoothingTimeConstant: 0 });
  #heard: MediaStreamAudioSourceNode | undefined;
  #pixels: Uint8ClampedArray = new Uint8ClampedArray(SIDE * SIDE * 4);
  #changes = 0;
  #sounding = 0;
  #tuned = 0;
  #hertz: number | null = null;

  constructor(video: HTMLVideoElement) {
    this.#video = video;
    this.#audio.createMediaElementSource(video).connect(this.#analyser);
    setInterval(() => {
      this.#look();
      this.#listen();
    }, 50);
  }

  read(): Playback {
    const colourAt = (x: number): number[] => {
      const offset = (SIDE * (SIDE / 2) + SIDE * x) * 4;
      return [...this.#pixels.subarray(offset, offset + 3)];
    };
    return {
      frames: this.#video.getVideoPlaybackQuality().totalVideoFrames,
      changes: this.#changes,
      width: this.#video.videoWidth,
      height: this.#video.videoHeight,
      left: colourAt(0.25),
      right: colourAt(0.75),
      hertz: this.#hertz,
      sounding: this.#sounding,
      tuned: this.#tuned,
      position: this.#video.currentTime,
    };
  }

  #look(): void {
    if (!this.#pen || this.#video.readyState < HTMLMediaElement.HAVE_CURRENT_DATA) return;
    this.#pen.drawImage(this.#video, 0, 0, SIDE, SIDE);
    const pixels = this.#pen.getImageData(0, 0, SIDE, SIDE).data;
    if (pixels.some((value, index) => Math.abs(value - (this.#pixels[index] ?? 0)) > 32)) this.#changes++;
    this.#pixels = pixels;
  }

  #listen(): void {
    // The sound of a MediaStream does not pass through the element's source node.
    const source = this.#video.srcObject;
    if (source instanceof MediaStream && source !== this.#heard?.mediaStream) {
      // Two streams with the same track would add up with some delay, and a tone can cancel itself.
      this.#heard?.disconnect();
      this.#heard = undefined;
      if (source.getAudioTracks().length > 0) this.#heard = this.#audio.createMediaStreamSource(source);
      this.#heard?.connect(this.#analyser);
    }
    const spectrum = new Float32Array(this.#analyser.frequencyBinCount);
    this.#analyser.getFloatFrequencyData(spectrum);
    const loudest = Math.max(...spectrum);
    const hertz = (spectrum.indexOf(loudest) * this.#audio.sampleRate) / this.#analyser.fftSize;
    this.#hertz = loudest > AUDIBLE_DECIBELS ? hertz : null;
    if (this.#hertz === null) return;
    this.#sounding++;
    const peak = spectrum.indexOf(loudest);
    if (power(spectrum.subarray(Math.max(peak - 3, 0), peak + 4)) > 0.95 * power(spectrum)) this.#tuned++;
  }
}
