/** A tone on the left channel, with silence on the right. */
export function leftOnly(): MediaStreamTrack {
  const audio = new AudioContext();
  const [output, merger] = [audio.createMediaStreamDestination(), new ChannelMergerNode(audio, { numberOfInputs: 2 })];
  const tone = new OscillatorNode(audio, { frequency: 440 });
  tone.connect(new GainNode(audio, { gain: 0.3 })).connect(merger, 0, 0).connect(output);
  tone.start();
  const [track] = output.stream.getAudioTracks();
  if (!track) throw new Error("no track from the audio context");
  return track;
}

const meters = new WeakMap<MediaStreamTrack, AnalyserNode[]>();

/** The peak of the left and the right channel of what an element plays, from the first call on. */
export function channelPeaks(element: HTMLMediaElement | null): number[] {
  const [track] = element?.srcObject instanceof MediaStream ? element.srcObject.getAudioTracks() : [];
  if (!track) return [0, 0];
  if (!meters.has(track)) {
    const audio = new AudioContext();
    const splitter = new ChannelSplitterNode(audio, { numberOfOutputs: 2 });
    // A gain node makes two channels of one, as a loudspeaker would.
    const both = new GainNode(audio, { channelCount: 2, channelCountMode: "explicit" });
    audio.createMediaStreamSource(new MediaStream([track])).connect(both).connect(splitter);
    meters.set(track, [0, 1].map((channel) => splitter.connect(new AnalyserNode(audio), channel) as AnalyserNode));
  }
  return (meters.get(track) ?? []).map((analyser) => {
    const samples = new Float32Array(analyser.fftSize);
    analyser.getFloatTimeDomainData(samples);
    return Math.max(...samples);
  });
}
