/** The server's public API, as far as the console uses it. */

import { recall, remember } from "../room/memory.js";

export interface Problem {
  kind: string;
  room?: string;
  endpoint?: string;
  recording?: string;
  reason: string;
}

export interface NodeStatus {
  address: string | null;
  version: string;
  busy: number;
  overloaded: boolean;
  draining: boolean;
  rooms: number;
  peers: number;
  open: boolean;
  ports: Partial<Record<string, number>>;
  problems: Problem[];
}

export interface Track {
  id: number;
  kind: string;
  codec: string;
  sources?: number[];
}

export interface Endpoint {
  id: string;
  type: string;
  metadata: unknown;
  tracks: Track[];
}

export interface Room {
  id: string;
  endpoints: Endpoint[];
  viewers: { webrtc: number; hls: number; players: number };
}

export interface Connection {
  upstream_loss: number | null;
  downstream_loss: number | null;
  upstream_bitrate: number | null;
  downstream_bitrate: number | null;
  round_trip: number | null;
  jitter: number | null;
  estimate: number | null;
  transport: string | null;
  codecs: string[];
  layers: { track: number; layer: string | null; height: number }[];
}

export interface Peer {
  id: string;
  purpose: string;
  metadata: unknown;
  publish: boolean;
  audio_muted: boolean;
  video_muted: boolean;
  connection: Connection;
}

export interface Session {
  peer: string;
  name: string | null;
  left: string;
  duration: number;
  reason: string;
  quality: { transport: string | null } & Record<"loss" | "round_trip" | "jitter", { mean: number; max: number } | null>;
}

export interface Span {
  from: string;
  to: string;
}

export class Refusal extends Error {
  constructor(
    readonly status: number,
    reason: string,
  ) {
    super(reason);
  }
}

let secret = recall("secret", "sessionStorage");

export function setSecret(text: string): void {
  secret = text;
  remember("secret", text, "sessionStorage");
}

export function hasSecret(): boolean {
  return secret !== "";
}

export function authorization(): string {
  return `Bearer ${secret}`;
}

/** An address on the server, wherever a proxy has put it. Each name stays one part of the path. */
export function at(parts: TemplateStringsArray, ...names: string[]): URL {
  return new URL(String.raw({ raw: parts }, ...names.map(encodeURIComponent)), location.href);
}

export async function request(url: URL, init: RequestInit = {}): Promise<Response> {
  const reply = await fetch(url, { headers: { Authorization: authorization() }, cache: "no-store", ...init }).catch(() => {
    throw new Error("The server does not answer.");
  });
  if (reply.ok) return reply;
  const body = (await reply.json().catch(() => ({}))) as { error?: string };
  throw new Refusal(reply.status, body.error ?? `The server answers ${reply.status}.`);
}

export async function get<T>(url: URL): Promise<T> {
  return (await request(url)).json() as Promise<T>;
}

/** The same, with `undefined` for what does not exist. */
export function find<T>(url: URL): Promise<T | undefined> {
  return get<T>(url).catch((error: unknown) => {
    if (error instanceof Refusal && error.status === 404) return undefined;
    throw error;
  });
}

export function send(method: "POST" | "PATCH" | "DELETE", url: URL, body?: object): Promise<Response> {
  return request(url, { method, body: body ? JSON.stringify(body) : null });
}

/** An access token, or the empty text from a server that asks for none. */
export async function tokenFor(room: string, grant: object): Promise<string> {
  try {
    return ((await (await send("POST", at`api/rooms/${room}/tokens`, grant)).json()) as { token: string }).token;
  } catch (error) {
    if (error instanceof Refusal && error.status === 403) return "";
    throw error;
  }
}

/** A field of metadata, which its owner may have made anything. */
export function textIn(metadata: unknown, key: string): string {
  const value: unknown = typeof metadata === "object" && metadata ? Reflect.get(metadata, key) : undefined;
  return typeof value === "string" ? value : "";
}
