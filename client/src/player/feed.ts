import type { Room } from "./status.js";

export type Protocol = "webrtc" | "hls";

export interface FeedOptions {
  room: Room;
  /** Names one stream; empty for the one that the room shows. */
  query: string;
  /** Whether it is one of several on the page. */
  isOneOfMany: boolean;
  /** Called if it breaks or ends. */
  onEnd: (error: unknown) => void;
}

export interface Sample {
  /** Changes while media plays. */
  progress: number;
  /** Whether there is a path to the server. */
  isConnected: boolean;
  /** Facts to show beside the picture. */
  facts: string[];
}

/** A viewer's place in a rewind window, in seconds. */
export interface Timeline {
  length: number;
  behind: number;
}

/** One attempt to watch, over one protocol. */
export interface Feed {
  attach(video: HTMLVideoElement): void;
  sample(): Promise<Sample>;
  /** Only a feed that can rewind has these. */
  timeline?(): Timeline | undefined;
  seek?(behind: number): void;
  stop(): void;
}
