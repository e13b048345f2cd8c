import { CallError } from "./protocol.js";

type Device = "camera" | "microphone" | "screen";

async function open(
  device: Device,
  ask: () => Promise<MediaStream>,
): Promise<[MediaStreamTrack, ...MediaStreamTrack[]]> {
  if (!isSecureContext)
    throw new CallError("device", `Browsers give the ${device} only to pages on HTTPS or localhost.`);
  try {
    const stream = await ask();
    const [first, ...rest] = [...stream.getVideoTracks(), ...stream.getAudioTracks()];
    if (!first) throw new DOMException("", "NotFoundError");
    return [first, ...rest];
  } catch (cause) {
    const reasons: Record<string, string> = {
      NotAllowedError: `This page may not use the ${device}. Allow it in the browser's site settings.`,
      NotFoundError: `There is no ${device}.`,
      NotReadableError: `Another program is using the ${device}.`,
    };
    const reason = reasons[(cause as Error).name] ?? `Cannot use the ${device}: ${String(cause)}`;
    throw new CallError("device", reason, { cause });
  }
}

/** Opens the camera, at 720p unless told otherwise. */
export async function camera(constraints: MediaTrackConstraints = {}): Promise<MediaStreamTrack> {
  const video = { width: 1280, height: 720, ...constraints };
  return (await open("camera", () => navigator.mediaDevices.getUserMedia({ video })))[0];
}

/** Opens the microphone. */
export async function microphone(audio: MediaTrackConstraints = {}): Promise<MediaStreamTrack> {
  return (await open("microphone", () => navigator.mediaDevices.getUserMedia({ audio })))[0];
}

/** Opens an audio input for music: in stereo, and without the processing that is made for speech. */
export async function music(constraints: MediaTrackConstraints = {}): Promise<MediaStreamTrack> {
  const untouched = { autoGainControl: false, echoCancellation: false, noiseSuppression: false };
  const track = await microphone({ channelCount: 2, ...untouched, ...constraints });
  track.contentHint = "music";
  return track;
}

/** Asks the user for a screen, window or tab. Gives its video, then its sound if that is shared too. */
export async function screen(constraints: MediaTrackConstraints = {}): Promise<MediaStreamTrack[]> {
  const video = { width: { max: 1920 }, height: { max: 1080 }, frameRate: 15, ...constraints };
  const tracks = await open("screen", () => navigator.mediaDevices.getDisplayMedia({ video, audio: true }));
  tracks[0].contentHint = "detail";
  return tracks;
}
