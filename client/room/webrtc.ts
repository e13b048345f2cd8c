import { attach, play } from "../src/index.js";
import { address, token } from "./page.js";
import type { StartViewer } from "./viewer.js";

type Statistic = RTCInboundRtpStreamStats & { mimeType?: string };

export const startViewer: StartViewer = async (onEnd) => {
  const session = await play(address("whep"), {
    token: token(),
    onState(state, error) {
      if (state === "failed") onEnd(error);
    },
  });

  let before = { bytes: 0, time: performance.now() };
  return {
    attach(video) {
      attach(session, video);
    },
    async figures() {
      const report = (await session.connection.getStats()) as unknown as ReadonlyMap<string, Statistic>;
      const streams = [...report.values()].filter((entry) => entry.type === "inbound-rtp");
      const now = { bytes: streams.reduce((sum, entry) => sum + (entry.bytesReceived ?? 0), 0), time: performance.now() };
      const kilobits = ((now.bytes - before.bytes) * 8) / (now.time - before.time);
      before = now;
      if (kilobits === 0) return undefined;
      const codecs = streams.flatMap((entry) => report.get(entry.codecId ?? "")?.mimeType?.split("/")[1] ?? []);
      return [codecs.sort().join(" + "), `${Math.round(kilobits)} kbit/s`];
    },
    stop: () => void session.close(),
  };
};
