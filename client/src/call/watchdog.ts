import { CallError } from "./protocol.js";

/** Browsers report a lost path within seconds, and most heal by themselves soon after. */
const HEALING_MS = 2_000;
/** How long a new path gets to connect before the next restart. */
const CONNECTING_MS = 10_000;
const MOST_RESTARTS = 3;

/** Restarts ICE while a connection has no network path, and gives up in the end. */
export function keepConnected(
  connection: RTCPeerConnection,
  restartIce: () => Promise<void>,
  giveUp: (reason: CallError) => void,
): void {
  let restarts = 0;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const isSettled = (): boolean => ["connected", "closed"].includes(connection.connectionState);

  function recoverAfter(delay: number): void {
    clearTimeout(timer);
    timer = isSettled() ? undefined : setTimeout(() => void recover(), delay);
  }

  async function recover(): Promise<void> {
    if (isSettled()) return;
    if (++restarts > MOST_RESTARTS) {
      giveUp(new CallError("unreachable", "No media gets through. Is the server's WebRTC port open?"));
      return;
    }
    // This waits while the socket is down too, so an outage does not use up the restarts.
    await restartIce().catch(() => undefined);
    recoverAfter(CONNECTING_MS);
  }

  connection.addEventListener("signalingstatechange", () => {
    if (timer === undefined && connection.remoteDescription) recoverAfter(CONNECTING_MS);
  });
  connection.addEventListener("connectionstatechange", () => {
    if (isSettled()) restarts = 0;
    const wasLost = restarts === 0 && ["disconnected", "failed"].includes(connection.connectionState);
    if (wasLost || isSettled()) recoverAfter(HEALING_MS);
  });
}
