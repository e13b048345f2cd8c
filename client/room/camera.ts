/** The card that publishes the camera. */

import { publish, type Session, type SessionState } from "../src/index.js";
import { address, element, showError, token } from "./page.js";

const BADGES: Partial<Record<SessionState, string>> = { connected: "Live", reconnecting: "Reconnecting…" };
const DEVICE_PROBLEMS: Record<string, string> = {
  NotAllowedError: "This page may not use the camera. Allow it in the browser's site settings.",
  NotFoundError: "There is no camera or microphone.",
  NotReadableError: "Another program is using the camera.",
};

const button = element("publish", HTMLButtonElement);
const preview = element("preview", HTMLVideoElement);
const badge = element("on-air", HTMLElement);

let camera: MediaStream | undefined;
let session: Session | undefined;

async function openDevices(): Promise<MediaStream> {
  if (!isSecureContext) throw new Error("Browsers give the camera only to pages on HTTPS or localhost.");
  const devices = await navigator.mediaDevices.enumerateDevices();
  const has = (kind: MediaDeviceKind): boolean => devices.some((device) => device.kind === kind);
  const video = has("videoinput") && { width: 1280, height: 720 };
  return navigator.mediaDevices.getUserMedia({ video, audio: has("audioinput") || !video }).catch((cause: unknown) => {
    throw new Error(DEVICE_PROBLEMS[(cause as Error).name] ?? String(cause), { cause });
  });
}

function fail(error: unknown): void {
  stopPublishing();
  showError("publish-error", error);
}

async function startPublishing(): Promise<void> {
  element("publish-error", HTMLElement).textContent = "";
  camera = await openDevices();
  session = await publish(address("whip"), camera, {
    token: token(),
    onState(state, error) {
      badge.textContent = BADGES[state] ?? "";
      if (state === "failed") fail(error);
    },
  });
  preview.srcObject = camera;
  preview.hidden = false;
  button.textContent = "Stop publishing";
}

export function stopPublishing(): void {
  void session?.close();
  for (const track of camera?.getTracks() ?? []) track.stop();
  session = camera = undefined;
  preview.srcObject = null;
  preview.hidden = true;
  button.textContent = "Publish camera";
}

/** Makes the button work. `onPublished` is called once the room has the camera's tracks. */
export function offerCamera(onPublished: () => void): void {
  button.onclick = async () => {
    button.disabled = true;
    if (session) stopPublishing();
    else await startPublishing().then(onPublished, fail);
    button.disabled = false;
  };
}
