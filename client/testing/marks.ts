import { tone } from "./portrait.js";

const FRAME_MS = 1000 / 30;
const PERIOD_MS = 2000;
const MARK_MS = 200;

/**
 * A camera of one colour above a field that flashes every two seconds, and a microphone that sounds only then.
 * Without `hertz` it is the browser's own fake one, for Firefox, whose Web Audio needs a sound card.
 */
export async function marks(colour: string, hertz: number | null): Promise<MediaStream> {
  const canvas = Object.assign(document.createElement("canvas"), { width: 320, height: 180 });
  const pen = canvas.getContext("2d");
  const [microphone] =
    hertz === null
      ? (await navigator.mediaDevices.getUserMedia({ audio: true })).getAudioTracks()
      : [tone(new AudioContext(), hertz)];
  if (!pen || !microphone) throw new Error("no canvas or no microphone");
  setInterval(() => {
    microphone.enabled = performance.now() % PERIOD_MS < MARK_MS;
    pen.fillStyle = microphone.enabled ? "#fff" : "#000";
    pen.fillRect(0, 0, canvas.width, canvas.height);
    pen.fillStyle = colour;
    pen.fillRect(0, 0, canvas.width, canvas.height * 0.6);
  }, FRAME_MS);
  return new MediaStream([...canvas.captureStream().getVideoTracks(), microphone]);
}
