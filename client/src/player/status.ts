/** What a room has to watch, as `GET /rooms/{room}/status` tells it. */

import type { Rights } from "../call/protocol.js";
import { request } from "../request.js";

export type Flow = "flowing" | "muted" | "inactive";

export interface StreamStatus {
  /** The endpoint that publishes it. */
  from: string;
  stream: string;
  name: string | null;
  /** Whether it may show someone in the call. */
  caller: boolean;
  audio: Flow | null;
  video: Flow | null;
}

export interface RoomStatus {
  /** The one that the room shows comes first. */
  streams: StreamStatus[];
  seatsLimited: boolean;
  /** Whether the room is being recorded. */
  recorded: boolean;
  /** Null while the room's HLS is not running. */
  hls: { live: boolean; rewind: number } | null;
  /** Null for a visitor without a token, who may only watch a public room's HLS. */
  rights?: Rights | null;
}

/** A room's address, and the token for it. */
export interface Room {
  url: URL;
  token: string;
}

export function below({ url }: Room, path: string): URL {
  return new URL(`${url.pathname.replace(/\/$/, "")}/${path}`, url);
}

const POLL_MS = 1_000;
const TIMEOUT_MS = 5_000;

/** Keeps asking for a room's status. It polls, since a held request would use up one of HTTP/1.1's six connections. */
export class StatusPoller {
  /** The last that came. */
  status: RoomStatus | undefined;
  /** Why the latest request failed. */
  error: unknown;

  #timer: ReturnType<typeof setTimeout> | undefined;
  #isStopped = false;
  readonly #onChange: () => void;

  constructor(
    readonly room: Room,
    onChange: () => void,
  ) {
    this.#onChange = onChange;
    void this.#poll();
  }

  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
  }

  async #poll(): Promise<void> {
    try {
      const reply = await request(below(this.room, "status"), this.room.token, {
        signal: AbortSignal.timeout(TIMEOUT_MS),
      });
      [this.status, this.error] = [(await reply.json()) as RoomStatus, undefined];
    } catch (error) {
      this.error = error;
    }
    if (this.#isStopped) return;
    this.#timer = setTimeout(() => void this.#poll(), POLL_MS);
    this.#onChange();
  }
}
