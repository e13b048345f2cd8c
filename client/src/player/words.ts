/** What went wrong, in words for a guest. The server's own are written for whoever runs it. */

import { CallError, type ErrorCode } from "../call/protocol.js";
import { RequestError } from "../request.js";

const BY_CODE: Partial<Record<ErrorCode, string>> = {
  removed: "The host has removed you from this room.",
  closed: "This room has closed.",
  replaced: "You have joined from another tab or device, so this one has left.",
  version: "This page is out of date. Please reload it.",
};

const ASK = "Ask the host for a new one.";
const BY_REASON: [RegExp, string][] = [
  [/needs an access token/, "You need an invitation for this room. Open the link that the host sent you."],
  [/token has expired/, `This invitation has expired. ${ASK}`],
  [/not valid yet/, "This invitation is not valid yet. Please come back later."],
  [/another room/, "This invitation is for another room."],
  [/you were removed/, "The host has removed you from this room."],
  [/revoked/, `This invitation has been withdrawn. ${ASK}`],
  [/(right to|may not) publish/, "Your invitation does not let you send video or sound."],
  [/(right to|may not) (subscribe|watch)/, "Your invitation does not let you watch."],
  [/sessions for one token/, "This invitation is in use in too many places. Close another tab and try again."],
  [/the token/, "This invitation is incomplete or damaged. Copy the whole link again, or ask the host for a new one."],
  [/there is no room/, "This room is not open."],
  [/room's limit/, "This room is full."],
  [/No media gets through/, "Video and sound cannot get through this network."],
];

/** Whether the server has said no, and would say it again. */
export function isRefusal(error: unknown): boolean {
  if (error instanceof CallError) return ["refused", "removed"].includes(error.code);
  return error instanceof RequestError && [401, 403].includes(error.status);
}

export function explain(error: unknown): string {
  const code = error instanceof CallError ? error.code : undefined;
  const reason = error instanceof Error ? error.message : "";
  const known = (code && BY_CODE[code]) ?? BY_REASON.find(([pattern]) => pattern.test(reason))?.[1];
  if (known) return known;
  if (code === "device" || code === "tooLarge") return reason;
  if (code === "unreachable") return "The server cannot be reached. Check your connection.";
  // An application's own hook writes for its users.
  if (isRefusal(error)) return reason;
  const isBusy = code === "unavailable" || (error instanceof RequestError && error.status === 503);
  return isBusy ? "The server is busy. Please try again in a moment." : "Something went wrong. Please try again.";
}
