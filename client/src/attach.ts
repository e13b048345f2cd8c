import type { Session } from "./session.js";

/** A second of Opus as it is usually sent, by when a picture would have come. */
const PATIENCE_IN_PACKETS = 50;
const LOOK_EVERY_MS = 250;

/**
 * Shows a playing session in a video element with `autoplay`. Given `session.stream` directly, an element stays
 * silent until the first picture, which may be late or never come.
 */
export function attach(session: Session, element: HTMLVideoElement): void {
  const soundOnly = new MediaStream(session.stream.getAudioTracks());
  element.srcObject = session.stream;

  const show = (stream: MediaStream): void => {
    const other = stream === soundOnly ? session.stream : soundOnly;
    // An element that has been given something else meanwhile is left alone.
    if (element.srcObject === other) element.srcObject = stream;
  };
  const follow = (report: RTCStatsReport): void => {
    let [frames, packets] = [0, 0];
    report.forEach((entry: RTCInboundRtpStreamStats) => {
      if (entry.type !== "inbound-rtp") return;
      if (entry.kind === "video") frames += entry.framesDecoded ?? 0;
      else packets += entry.packetsReceived ?? 0;
    });
    if (frames > 0) {
      clearInterval(timer);
      show(session.stream);
    } else if (packets > PATIENCE_IN_PACKETS) {
      show(soundOnly);
    }
  };
  const timer = setInterval(() => {
    if (session.connection.connectionState === "closed") clearInterval(timer);
    else void session.connection.getStats().then(follow);
  }, LOOK_EVERY_MS);
}
