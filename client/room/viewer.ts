/** One attempt to watch the room, over either protocol. */
export interface Viewer {
  attach(video: HTMLVideoElement): void;
  /** Facts to show beside the picture, or nothing if no media has come since the last call. */
  figures(): Promise<string[] | undefined>;
  stop(): void;
}

/** Connects to the room. Calls `onEnd` if the stream ends, with the error if it broke. */
export type StartViewer = (onEnd: (error?: Error) => void) => Promise<Viewer>;
