const SAMPLES = 4096;
const RECORDING_MS = 200;
const RECORDING_RATE = 48_000;
/** Far above a codec's noise and far below any test tone. */
const AUDIBLE = 0.02;

/** Counts the cycles of a single tone. */
function pitchOf(samples: Float32Array, rate: number): number | null {
  let [cycles, isAbove] = [0, false];
  for (const sample of samples) {
    if (isAbove ? sample > -AUDIBLE : sample < AUDIBLE) continue;
    isAbove = !isAbove;
    cycles += 0.5;
  }
  return cycles > 0 ? (cycles * rate) / samples.length : null;
}

/** Tells the pitch of a stream's sound, or null for silence. */
export class Ear {
  readonly #stream: MediaStream;
  #tap: { source: AudioNode; analyser: AnalyserNode } | undefined;

  constructor(stream: MediaStream) {
    this.#stream = stream;
  }

  /** Without an audio context it records a moment, which is slower. */
  async listen(audio: AudioContext | undefined): Promise<number | null> {
    return audio ? pitchOf(this.#tapped(audio), audio.sampleRate) : pitchOf(await this.#recorded(), RECORDING_RATE);
  }

  #tapped(audio: AudioContext): Float32Array {
    const { source, analyser } = (this.#tap ??= {
      source: audio.createMediaStreamSource(this.#stream),
      analyser: new AnalyserNode(audio, { fftSize: SAMPLES }),
    });
    source.connect(analyser);
    const samples = new Float32Array(SAMPLES);
    analyser.getFloatTimeDomainData(samples);
    return samples;
  }

  async #recorded(): Promise<Float32Array> {
    const recorder = new MediaRecorder(this.#stream);
    const recording = new Promise<BlobEvent>((resolve) => (recorder.ondataavailable = resolve));
    recorder.start();
    setTimeout(recorder.stop.bind(recorder), RECORDING_MS);
    const bytes = await (await recording).data.arrayBuffer();
    // A busy machine may record too little to decode.
    const sound = await new OfflineAudioContext(1, 1, RECORDING_RATE).decodeAudioData(bytes).catch(() => undefined);
    return sound?.getChannelData(0).slice(-SAMPLES) ?? new Float32Array();
  }
}
