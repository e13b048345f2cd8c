/** The messages of the signalling protocol, which docs/signalling.md describes. */

export const VERSION = 1;

export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };
export type Kind = "audio" | "video";
/** `muted` by its publisher, or `inactive` because nothing arrives from it. */
export type Pause = "muted" | "inactive";

/** What the application lets this peer do. */
export interface Rights {
  readonly publish: boolean;
  readonly subscribe: boolean;
  /** Whether it may send messages. */
  readonly message: boolean;
  /** Whether it listens without being announced. */
  readonly hidden: boolean;
  /** The kinds of its tracks that the application holds muted. */
  readonly muted: readonly Kind[];
}

/** Who sees the room from outside its call. */
export interface RoomInfo {
  /** How many watch by WHEP or HLS. */
  readonly viewers: number;
  readonly recorded: boolean;
  /** Whether it is being packaged for viewers, as by HLS. */
  readonly broadcast: boolean;
}

/** A width and a height in device pixels, with zeros for video that is out of sight; null for any size. */
export type Box = readonly [number, number] | null;

/** The most bytes that the server takes of each. */
export type Sizes = Readonly<Record<"offer" | "message" | "metadata", number>>;

export interface OfferedTrack {
  mid: string;
  stream: string;
  metadata: Json;
}

export interface Introduction {
  peer: string | undefined;
  credentials: string | undefined;
  metadata: Json;
}

export type FromPeer =
  | ({ type: "join"; version: number } & Introduction)
  | { type: "resume"; version: number; token: string; received: number }
  | { type: "metadata"; metadata: Json }
  | { type: "message"; to: readonly string[] | undefined; data: Json }
  | { type: "ping" | "leave" | "applied" }
  | { type: "offer"; sdp: string; tracks: OfferedTrack[]; confirms: boolean }
  | { type: "mute"; mid: string; muted: boolean }
  | { type: "enableLayer"; mid: string; layer: string; enabled: boolean }
  | { type: "trackMetadata"; mid: string; metadata: Json }
  | { type: "subscribe"; tracks: number[] | null }
  | { type: "pin"; peers: readonly string[] }
  | { type: "targetLayer"; track: number; layer: string | null }
  | { type: "fit"; track: number; size: Box };

export type FromServer =
  | { type: "joined"; peer: string; token: string; iceServers: RTCIceServer[]; graceMs: number; limits: Sizes }
  | { type: "resumed"; received: number }
  | ({ type: "rights" } & Rights)
  | ({ type: "room" } & RoomInfo)
  | { type: "peerJoined" | "peerUpdated"; peer: string; metadata: Json }
  | { type: "peerLeft"; peer: string }
  | { type: "message"; from: string | null; data: Json }
  | { type: "pong" }
  | { type: "error"; code: ErrorCode; message: string; about: string | null }
  | { type: "left"; code: ErrorCode; message: string }
  | { type: "answer"; sdp: string }
  | { type: "negotiate"; slots: number }
  | { type: "published"; mid: string; track: number | null }
  | { type: "wantedLayers"; mid: string; layers: string[] }
  | { type: "trackAdded"; track: number; peer: string; stream: string; kind: Kind; metadata: Json; layers: string[] }
  | { type: "trackUpdated"; track: number; metadata: Json }
  | { type: "trackRemoved"; track: number }
  | { type: "paused"; track: number; reason: Pause | null }
  | { type: "receiving"; mid: string; track: number | null }
  | { type: "unplayable"; track: number; message: string }
  | { type: "layer"; track: number; layer: string | null }
  | { type: "speaking"; peer: string; speaking: boolean }
  | { type: "activeSpeaker"; peer: string | null }
  | ({ type: "cue" } & Cue)
  | { type: "estimate"; bitrate: number };

/** A caption, to be shown from now on. */
export interface Cue {
  /** Whose words it has. */
  peer: string;
  speaker: string | null;
  /** Plain text, and never HTML. */
  text: string;
  /** In seconds. */
  duration: number;
  /** Whether it is a first guess, which that peer's next cue replaces. */
  partial: boolean;
}

export type Received<Type extends FromServer["type"]> = FromServer & { type: Type };

/** The codes of the protocol's `error` and `left`, and two that arise in the browser. */
export type ErrorCode =
  | ("malformed" | "unknown" | "tooLarge" | "tooFast" | "outOfOrder" | "notFound" | "forbidden" | "unusable")
  | ("left" | "refused" | "unavailable" | "version" | "expired" | "removed" | "closed" | "replaced" | "failed")
  | ("unreachable" | "device");

/** Why a call, or something asked of it, failed. The message is fit to show. */
export class CallError extends Error {
  override readonly name = "CallError";

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }

  static from(cause: unknown): CallError {
    if (cause instanceof CallError) return cause;
    return new CallError("failed", cause instanceof Error ? cause.message : String(cause), { cause });
  }
}
