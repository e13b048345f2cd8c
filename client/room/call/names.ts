import type { Call, Json } from "../../src/index.js";

const LONGEST_NAME = 60;

/** The text under `key` of something that another peer sent, which may have any shape. */
export function textIn(value: Json | undefined, key: string): string | undefined {
  const field = value && typeof value === "object" && !Array.isArray(value) ? value[key] : undefined;
  return typeof field === "string" && field.trim() !== "" ? field : undefined;
}

/** Files, WHIP publishers and peers that gave no name go by their id. */
export function nameOf(call: Call, peer: string): string {
  return (textIn(call.peers.get(peer)?.metadata, "name") ?? peer).slice(0, LONGEST_NAME);
}
