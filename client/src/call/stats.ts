/** Figures about a track that is sent or received. With simulcast, the picture is that of the top layer in use. */
export interface TrackStats {
  /** Bits a second since the previous call, over all layers. */
  bitrate: number;
  /** Such as `VP8` or `opus`. */
  codec: string | undefined;
  width: number | undefined;
  height: number | undefined;
}

interface Entry extends RTCStats {
  active?: boolean;
  bytesSent?: number;
  bytesReceived?: number;
  codecId?: string;
  frameWidth?: number;
  frameHeight?: number;
  mimeType?: string;
}

/** Turns the browser's running totals into rates. */
export class Gauge {
  #before: { source: object; bytes: number; time: number } | undefined;

  async read(source: RTCRtpSender | RTCRtpReceiver | undefined): Promise<TrackStats | undefined> {
    const report = (await source?.getStats().catch(() => undefined)) as ReadonlyMap<string, Entry> | undefined;
    if (!source || !report) return undefined;
    const streams = [...report.values()].filter(({ type }) => type === "inbound-rtp" || type === "outbound-rtp");
    const bytes = streams.reduce((sum, entry) => sum + (entry.bytesSent ?? entry.bytesReceived ?? 0), 0);
    const now = { source, bytes, time: performance.now() };
    const before = this.#before?.source === source ? this.#before : now;
    this.#before = now;

    const inUse = streams.filter(({ active }) => active !== false);
    const [top] = inUse.sort((one, other) => (other.frameWidth ?? 0) - (one.frameWidth ?? 0));
    return {
      bitrate: Math.round((8_000 * Math.max(bytes - before.bytes, 0)) / Math.max(now.time - before.time, 1)),
      codec: report.get(top?.codecId ?? "")?.mimeType?.split("/")[1],
      width: top?.frameWidth,
      height: top?.frameHeight,
    };
  }
}
