/** The player: plays the room over the chosen protocol, and tries again until told otherwise. */

import { RequestError } from "../src/index.js";
import { element, showError } from "./page.js";
import type { Viewer } from "./viewer.js";
import * as webrtc from "./webrtc.js";

export type Protocol = "webrtc" | "hls";

const RETRY_MS = 2_000;
/** How the HLS route says that there is nothing to watch yet. WHEP accepts a viewer and lets it wait. */
const NOT_YET = [404, 503];
const WAITING = "Waiting for someone to publish…";

const video = element("player", HTMLVideoElement);
const curtain = element("curtain", HTMLElement);
const figures = element("figures", HTMLElement);
const problem = element("watch-error", HTMLElement);
const unmute = element("unmute", HTMLButtonElement);

let attempt = new AbortController();

export function stopWatching(): void {
  attempt.abort();
  video.srcObject = null;
  video.removeAttribute("src");
  figures.textContent = "";
  unmute.hidden = true;
}

export function watch(protocol: Protocol): void {
  curtain.textContent = "Connecting…";
  problem.textContent = "";
  void attemptToWatch(protocol);
}

async function attemptToWatch(protocol: Protocol): Promise<void> {
  stopWatching();
  const { signal } = (attempt = new AbortController());
  const onEnd = (error?: unknown): void => {
    if (!signal.aborted) retry(protocol, error);
  };
  try {
    const { startViewer } = protocol === "hls" ? await import("./hls.js") : webrtc;
    const viewer = await startViewer(onEnd);
    if (signal.aborted) viewer.stop();
    else show(viewer, signal);
  } catch (error) {
    onEnd(error);
  }
}

function show(viewer: Viewer, signal: AbortSignal): void {
  problem.textContent = "";
  curtain.textContent = WAITING;
  viewer.attach(video);
  const timer = setInterval(() => {
    void viewer.figures().then((facts) => {
      if (signal.aborted || video.readyState < HTMLMediaElement.HAVE_CURRENT_DATA) return;
      const size = video.videoWidth ? `${video.videoWidth}×${video.videoHeight}` : "Sound only";
      figures.textContent = facts ? [size, ...facts].join(" · ") : "";
      curtain.textContent = facts ? "" : WAITING;
    });
  }, 1_000);
  signal.onabort = () => {
    clearInterval(timer);
    viewer.stop();
  };
}

function retry(protocol: Protocol, error: unknown): void {
  stopWatching();
  const status = error instanceof RequestError ? error.status : undefined;
  const isEarly = error === undefined || (protocol === "hls" && NOT_YET.includes(status ?? 0));
  curtain.textContent = isEarly ? WAITING : "Not playing";
  if (isEarly) problem.textContent = "";
  else showError("watch-error", error);

  // Asking again would get the same refusal.
  if (!isEarly && status !== undefined && status < 500) return;
  const timer = setTimeout(() => void attemptToWatch(protocol), RETRY_MS);
  attempt = new AbortController();
  attempt.signal.onabort = () => {
    clearTimeout(timer);
  };
}

video.onloadeddata = () => {
  curtain.textContent = "";
  unmute.hidden = !video.muted;
};
video.onvolumechange = () => (unmute.hidden = !video.muted);
unmute.onclick = () => (video.muted = false);
