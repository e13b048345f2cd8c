import { attach, play } from "../index.js";
import type { Feed, FeedOptions } from "./feed.js";
import { below } from "./status.js";

type Statistic = RTCInboundRtpStreamStats & { mimeType?: string };

/** The bitrate that is shown is the mean of this many samples, so that keyframes do not make it jump. */
const SAMPLES = 6;
/** After this many samples without a byte, the server is asked once whether the session lives. */
const SILENT_SAMPLES = 2;

export async function openWebRtc({ room, query, onEnd }: FeedOptions): Promise<Feed> {
  const session = await play(below(room, `whep${query}`), {
    token: room.token,
    onState(state, error) {
      if (state === "failed") onEnd(error);
    },
  });

  const history = [{ bytes: 0, time: performance.now() }];
  let silentSamples = 0;
  return {
    attach: attach.bind(null, session),
    async sample() {
      const report = (await session.connection.getStats()) as unknown as ReadonlyMap<string, Statistic>;
      const streams = [...report.values()].filter((entry) => entry.type === "inbound-rtp");
      const total = (of: (entry: Statistic) => number | undefined): number =>
        streams.reduce((sum, entry) => sum + (of(entry) ?? 0), 0);
      const now = { bytes: total((entry) => entry.bytesReceived), time: performance.now() };
      const [before = now] = history;
      silentSamples = now.bytes === history.at(-1)?.bytes ? silentSamples + 1 : 0;
      if (silentSamples === SILENT_SAMPLES && now.bytes > 0) void session.verify();
      if (history.push(now) > SAMPLES) history.shift();
      const kilobits = ((now.bytes - before.bytes) * 8) / (now.time - before.time);
      const codecs = streams.flatMap((entry) => report.get(entry.codecId ?? "")?.mimeType?.split("/")[1] ?? []);
      return {
        // Padding comes as video's bytes, even when no picture does.
        progress: total((entry) => (entry.kind === "video" ? entry.framesDecoded : entry.packetsReceived)),
        isConnected: session.state === "connected",
        facts: [codecs.sort().join(" + "), `${Math.round(kilobits)} kbit/s`],
      };
    },
    stop: () => void session.close(),
  };
}
