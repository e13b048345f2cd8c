/** A synthetic camera and microphone by which the peers of a call can tell each other apart. */

const FRAMES_IN_A_SECOND = 15;

/** A field of one colour above a moving bar. A `busy` one has a band of noise along its top. */
export function portrait(width: number, colour: [number, number, number], busy: boolean): MediaStreamTrack {
  const height = (width * 9) / 16;
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  const pen = canvas.getContext("2d", { willReadFrequently: true });
  if (!pen) throw new Error("no 2D canvas");
  let frame = 0;
  const draw = (): void => {
    pen.fillStyle = `rgb(${colour.join()})`;
    pen.fillRect(0, 0, width, height);
    pen.fillStyle = "#000";
    pen.fillRect(0, height * 0.8, width, height);
    pen.fillStyle = "#fff";
    pen.fillRect(((frame++ % 45) / 50) * width, height * 0.8, width / 10, height);
    if (!busy) return;
    const noise = pen.createImageData(width, Math.floor(height / 8));
    for (let at = 0; at < noise.data.length; at += 4) noise.data.fill(64 + Math.random() * 128, at, at + 3)[at + 3] = 255;
    pen.putImageData(noise, 0, 0);
  };
  draw();
  const [track] = canvas.captureStream().getVideoTracks();
  if (!track) throw new Error("no track from the canvas");
  const timer = setInterval(() => {
    if (track.readyState === "ended") clearInterval(timer);
    else draw();
  }, 1000 / FRAMES_IN_A_SECOND);
  return track;
}

export function tone(audio: AudioContext, hertz: number): MediaStreamTrack {
  const microphone = audio.createMediaStreamDestination();
  const oscillator = new OscillatorNode(audio, { frequency: hertz });
  oscillator.connect(new GainNode(audio, { gain: 0.3 })).connect(microphone);
  oscillator.start();
  const [track] = microphone.stream.getAudioTracks();
  if (!track) throw new Error("no track from the audio context");
  return track;
}
