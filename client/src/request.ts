import { CallError } from "./call/protocol.js";

/** The server refused a request. The message is its reason. */
export class RequestError extends Error {
  override readonly name = "RequestError";

  constructor(
    /** The HTTP status. */
    readonly status: number,
    reason: string,
    /** For a session that the server ended on purpose: `removed`, `closed` or `replaced`. */
    readonly left: string | null = null,
  ) {
    super(reason || `The server answered ${status}.`);
  }

  /** Reads the reason from a reply's body, which is plain text or `{"error": reason}`. */
  static async from(reply: Response): Promise<RequestError> {
    const body = await reply.text();
    const isJson = reply.headers.get("Content-Type")?.startsWith("application/json");
    const { error = body } = isJson ? (JSON.parse(body) as { error?: unknown }) : {};
    return new RequestError(reply.status, String(error).trim(), reply.headers.get("Tympan-Left"));
  }
}

const TIMEOUT_MS = 15_000;

/** Fetches with the token, and throws unless the server agrees. */
export async function request(url: URL, token: string | undefined, init: RequestInit): Promise<Response> {
  const headers = new Headers(init.headers);
  if (token) headers.set("Authorization", `Bearer ${token}`);
  const reply = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS), ...init, headers }).catch(
    (cause: unknown) => {
      throw new CallError("unreachable", `Cannot reach the server at ${url.host}.`, { cause });
    },
  );
  if (!reply.ok) throw await RequestError.from(reply);
  return reply;
}

/** The STUN and TURN servers that a `Link` header names (RFC 9725, section 4.6). */
export function iceServersIn(header: string): RTCIceServer[] {
  const links = header.matchAll(/<([^>]*)>((?:"(?:\\.|[^"\\])*"|[^,"])*)/g);
  return [...links].flatMap(([, urls = "", rest = ""]) => {
    const pairs = [...rest.matchAll(/([\w-]+)=(?:"((?:\\.|[^"\\])*)"|([^;\s]*))/g)];
    const { rel, username, credential } = Object.fromEntries(
      pairs.map(([, name = "", quoted, bare]) => [name, quoted?.replace(/\\(.)/g, "$1") ?? bare]),
    );
    if (rel !== "ice-server") return [];
    return [username && credential ? { urls, username, credential } : { urls }];
  });
}
