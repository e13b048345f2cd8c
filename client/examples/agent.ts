// A voice agent that repeats what it hears, for Node 24: TYMPAN_SECRET=… node agent.ts ws://127.0.0.1:8080 ROOM

import { createHmac } from "node:crypto";

const RATE = 16_000;
const HEADER = 16;
const LEAD_IN = (RATE / 5) * 2;
const LONGEST_TURN = 30 * RATE * 2;

type News = { type: "speaking"; peer: string; speaking: boolean } | { type: "mark"; name: string; played: boolean };

/** An access token. The package `jsonwebtoken` makes the same with `jwt.sign(claims, key)`. */
function token(room: string, secret: string): string {
  const key = createHmac("sha256", secret).update("tympan access tokens").digest("hex");
  const claims = { room, sub: "parrot", publish: true, subscribe: true, exp: Math.floor(Date.now() / 1_000) + 60 };
  const parts = [{ alg: "HS256", typ: "JWT" }, claims].map((part) => Buffer.from(JSON.stringify(part)));
  const signed = parts.map((part) => part.toString("base64url")).join(".");
  return `${signed}.${createHmac("sha256", key).update(signed).digest("base64url")}`;
}

/** The place for speech recognition, a language model and speech synthesis. */
function answer(question: Buffer): Uint8Array<ArrayBuffer> {
  return Uint8Array.from(question);
}

const [server = "", room = ""] = process.argv.slice(2);
const pass = token(room, process.env.TYMPAN_SECRET ?? "");
const socket = new WebSocket(`${server}/rooms/${room}/audio?version=1&rate=${RATE}&hear=mix&token=${pass}`);
const speakers = new Set<string>();
let heard = Buffer.alloc(0);

socket.binaryType = "arraybuffer";
socket.onmessage = ({ data }: MessageEvent<ArrayBuffer | string>) => {
  if (typeof data !== "string") {
    heard = Buffer.concat([heard, Buffer.from(data, HEADER)]).subarray(speakers.size ? -LONGEST_TURN : -LEAD_IN);
    return;
  }
  const event = JSON.parse(data) as News | { type: "other" };
  if (event.type === "speaking" && event.speaking) {
    speakers.add(event.peer);
    socket.send(JSON.stringify({ type: "clear" }));
  } else if (event.type === "speaking" && speakers.delete(event.peer) && speakers.size === 0) {
    socket.send(answer(heard));
    socket.send(JSON.stringify({ type: "mark", name: event.peer }));
  } else if (event.type === "mark") {
    console.log(event.played ? "answered" : "interrupted while answering", event.name);
  }
};
