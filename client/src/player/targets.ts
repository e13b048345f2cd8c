/** Which streams a player shows, and by which protocols, from its attributes and the room's status. */

import type { Protocol } from "./feed.js";
import type { Flow, RoomStatus, StreamStatus } from "./status.js";

/** What one picture should play. */
export interface Target {
  /** Names one stream; empty for the one that the room shows. */
  query: string;
  name: string;
  /** `flowing` if any of its tracks is, and undefined where the server does not say. */
  flow: Flow | undefined;
  hasVideo: boolean | undefined;
  /** Best first. */
  protocols: Protocol[];
  /** Why WebRTC is not among them, if a viewer should know. */
  note: string;
  /** The seconds that HLS could go back, for a viewer who is on WebRTC. */
  rewind: number;
}

export interface Wishes {
  from: string | null;
  stream: string | null;
  protocol: string | null;
  isWall: boolean;
  showsCallers: boolean;
  takesSeat: boolean;
}

export function offered({ streams }: RoomStatus, { showsCallers }: Wishes): StreamStatus[] {
  return streams.filter(({ caller }) => showsCallers || !caller);
}

export function labelOf({ name, from, stream }: StreamStatus): string {
  // An id that the server made up means nothing to a viewer.
  const who = (name ?? from.replace(/^(whip|peer)-([0-9a-f]{4})[0-9a-f]{8}$/, "Stream $2")).slice(0, 60);
  return stream === from || stream === "camera" ? who : `${who} · ${stream.slice(0, 30)}`;
}

export function queryOf({ from, stream }: StreamStatus): string {
  return `?${new URLSearchParams({ from, stream }).toString()}`;
}

function waysTo(status: RoomStatus, { protocol, takesSeat }: Wishes): Pick<Target, "protocols" | "note"> {
  if (protocol === "hls" || status.rights === null) return { protocols: ["hls"], note: "" };
  if (!("RTCPeerConnection" in globalThis)) return { protocols: ["hls"], note: "this browser has no WebRTC" };
  if (protocol === "webrtc") return { protocols: ["webrtc"], note: "" };
  if (status.seatsLimited && !takesSeat) return { protocols: ["hls"], note: "the room's seats are kept for the call" };
  return { protocols: ["webrtc", "hls"], note: "" };
}

/** Empty while there is nothing to show. */
export function targetsIn(status: RoomStatus, wishes: Wishes): Target[] {
  const ways = waysTo(status, wishes);
  if (status.rights === null) {
    // Until a request has started the room's HLS, nobody knows what it will show.
    const flow = status.hls ? (status.hls.live ? "flowing" : "inactive") : undefined;
    return [{ ...ways, query: "", name: "", flow, hasVideo: undefined, rewind: 0 }];
  }
  if (status.rights?.subscribe === false) return [];
  const { from, stream, isWall, showsCallers } = wishes;
  const picked = offered(status, wishes).filter(
    (each) => (from ?? each.from) === each.from && (stream ?? each.stream) === each.stream,
  );
  // Left to choose, the server would show a caller as soon as there is nobody else.
  const isNamed = isWall || !showsCallers || from !== null || stream !== null;
  return picked.slice(0, isWall ? undefined : 1).map((each) => ({
    ...ways,
    query: isNamed ? queryOf(each) : "",
    name: labelOf(each),
    flow: (["flowing", "muted", "inactive"] as const).find((flow) => each.audio === flow || each.video === flow),
    hasVideo: each.video === "flowing",
    rewind: isNamed || !ways.protocols.includes("hls") ? 0 : (status.hls?.rewind ?? 0),
  }));
}
