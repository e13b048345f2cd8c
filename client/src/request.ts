/** The server refused a request. The message is its reason. */
export class RequestError extends Error {
  override readonly name = "RequestError";

  constructor(
    /** The HTTP status. */
    readonly status: number,
    reason: string,
  ) {
    super(reason || `The server answered ${status}.`);
  }

  /** Reads the reason from a reply's body, which is plain text or `{"error": reason}`. */
  static fromBody(status: number, body: string): RequestError {
    try {
      const { error } = JSON.parse(body) as { error?: unknown };
      return new RequestError(status, typeof error === "string" ? error : body);
    } catch {
      return new RequestError(status, body.trim());
    }
  }
}

const TIMEOUT_MS = 15_000;

/** Fetches with the token, and throws unless the server agrees. */
export async function request(url: URL, token: string | undefined, init: RequestInit): Promise<Response> {
  const headers = new Headers(init.headers);
  if (token) headers.set("Authorization", `Bearer ${token}`);
  const reply = await fetch(url, { ...init, headers, signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(
    (cause: unknown) => {
      throw new Error(`Cannot reach the server at ${url.host}.`, { cause });
    },
  );
  if (!reply.ok) throw RequestError.fromBody(reply.status, await reply.text());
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
