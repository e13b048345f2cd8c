export interface TestCard {
  canvas: HTMLCanvasElement;
  stream: MediaStream;
  /** Starts the picture. Until then the video track has no frames. */
  draw(): void;
}

/** A synthetic camera and microphone: red on the left, blue on the right, a moving bar, and a tone. */
export function testCard(width: number, height: number, hertz: number): TestCard {
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  let frame = 0;
  const drawFrame = (): void => {
    const pen = canvas.getContext("2d");
    if (!pen) throw new Error("no 2D canvas");
    const fill = (colour: string, x: number, y: number, across: number, down: number): void => {
      pen.fillStyle = colour;
      pen.fillRect(x * canvas.width, y * canvas.height, across * canvas.width, down * canvas.height);
    };
    fill("#f00", 0, 0, 0.5, 1);
    fill("#00f", 0.5, 0, 0.5, 1);
    fill("#fff", (frame++ % 60) / 60, 0.85, 0.1, 0.15);
  };

  const audio = new AudioContext();
  const microphone = audio.createMediaStreamDestination();
  const tone = new OscillatorNode(audio, { frequency: hertz });
  tone.connect(new GainNode(audio, { gain: 0.3 })).connect(microphone);
  tone.start();

  const camera = canvas.captureStream().getVideoTracks();
  // Under load, give up frames and keep the size, which tests assert on.
  for (const track of camera) track.contentHint = "detail";
  const stream = new MediaStream([...camera, ...microphone.stream.getTracks()]);
  return { canvas, stream, draw: () => setInterval(drawFrame, 1000 / 30) };
}
