import { CallError, type ErrorCode } from "./call/protocol.js";
import { iceServersIn, request, RequestError } from "./request.js";
import { fragment, restarted, withStereo } from "./sdp.js";

/** `closed` and `failed` are final. */
export type SessionState = "connecting" | "connected" | "reconnecting" | "closed" | "failed";

export interface SessionOptions {
  /** Sent as a Bearer token with every request. */
  token?: string;
  /** Replaces the STUN and TURN servers that the server names. */
  iceServers?: RTCIceServer[];
  /** Called at each change of state; `error` says why a session failed. */
  onState?: (state: SessionState, error?: CallError) => void;
}

type Settings = SessionOptions & { stereo?: boolean };

/** Browsers report a lost path within seconds, and most heal by themselves soon after. */
const HEALING_MS = 2_000;
/** How long a new path gets to connect before the next restart. */
const CONNECTING_MS = 8_000;
const MOST_RESTARTS = 3;

/** One WHIP or WHEP connection. It restarts ICE by itself when the network path is lost. */
export class Session {
  /** For statistics and encoder settings. */
  readonly connection = new RTCPeerConnection({ bundlePolicy: "max-bundle" });

  /** The id of its endpoint in the room, which `?from=` takes. */
  peer: string | undefined;

  readonly #options: Settings;
  #state: SessionState = "connecting";
  #url: URL | undefined;
  #etag = "*";
  #restarts = 0;
  #watchdog: ReturnType<typeof setTimeout> | undefined;
  /** PATCH requests go one at a time, since each names the ICE session that it belongs to. */
  #patching: Promise<unknown> = Promise.resolve();

  private constructor(
    /** What is sent or received. */
    readonly stream: MediaStream,
    options: Settings,
  ) {
    this.#options = options;
    this.connection.onicecandidate = ({ candidate }) => {
      this.#trickle(candidate);
    };
    this.connection.onconnectionstatechange = () => {
      this.#followConnection();
    };
  }

  /** Use `publish` or `play`. Resolves when the server has accepted the offer. */
  static async open(
    url: string | URL,
    stream: MediaStream,
    options: Settings,
    addMedia: (connection: RTCPeerConnection) => void,
  ): Promise<Session> {
    const session = new Session(stream, options);
    try {
      addMedia(session.connection);
      await session.#negotiate(new URL(url, location.href));
      return session;
    } catch (error) {
      await session.#release();
      throw error;
    }
  }

  get state(): SessionState {
    return this.#state;
  }

  /** Looks for a new network path, keeping the tracks. Resolves when the server has agreed. */
  restartIce(): Promise<void> {
    return this.#inTurn(async () => {
      const offer = await this.connection.createOffer({ iceRestart: true });
      const reply = await this.#patch(fragment(offer.sdp ?? ""), "*");
      const sdp = restarted(this.connection.remoteDescription?.sdp ?? "", await reply.text());
      await this.#apply(offer, sdp, reply);
    });
  }

  /** Fails the session if the server no longer has it. When media has stopped, this tells sooner than ICE does. */
  async verify(): Promise<void> {
    const refusal = this.#url && (await request(this.#url, this.#options.token, {}).catch((error: unknown) => error));
    // A token that has expired ends no session.
    if (refusal instanceof RequestError && [404, 503].includes(refusal.status)) await this.#failAfter(refusal);
  }

  /** Ends the session here and at the server. Safe to call while the page unloads. */
  async close(): Promise<void> {
    this.#enter("closed");
    await this.#release();
  }

  // The offer is applied only with its answer, so gathering starts once the ICE servers are known.
  async #negotiate(url: URL): Promise<void> {
    const offer = await this.connection.createOffer();
    const reply = await request(url, this.#options.token, {
      method: "POST",
      headers: { "Content-Type": "application/sdp" },
      body: offer.sdp ?? "",
    });
    const sessionUrl = reply.headers.get("Location");
    if (sessionUrl === null) throw new Error("The server's answer has no Location.");
    this.#url = new URL(sessionUrl, reply.url);
    this.peer = decodeURIComponent(reply.headers.get("Tympan-Peer") ?? "") || undefined;
    const iceServers = this.#options.iceServers ?? iceServersIn(reply.headers.get("Link") ?? "");
    this.connection.setConfiguration({ ...this.connection.getConfiguration(), iceServers });
    await this.#apply(offer, await reply.text(), reply);
    const transport = this.connection.getReceivers()[0]?.transport;
    transport?.addEventListener("statechange", () => {
      if (transport.state === "closed") void this.#askWhyClosed();
    });
    this.#restartAfter(CONNECTING_MS);
  }

  async #apply(offer: RTCSessionDescriptionInit, sdp: string, reply: Response): Promise<void> {
    this.#etag = reply.headers.get("ETag") ?? "*";
    await this.connection.setLocalDescription({ type: "offer", sdp: withStereo(offer.sdp ?? "", () => true) });
    await this.connection.setRemoteDescription({
      type: "answer",
      sdp: withStereo(sdp, () => this.#options.stereo ?? false),
    });
  }

  #trickle(candidate: RTCIceCandidate | null): void {
    if (candidate?.candidate === "") return;
    const attribute = candidate?.candidate ?? "end-of-candidates";
    const body = fragment(this.connection.localDescription?.sdp ?? "", [attribute]);
    const etag = this.#etag;
    // A lost candidate is not fatal: the server also learns our address from connectivity checks.
    this.#inTurn(() => this.#patch(body, etag)).catch(() => undefined);
  }

  #inTurn<T>(task: () => Promise<T>): Promise<T> {
    const result = this.#patching.then(task);
    this.#patching = result.catch(() => undefined);
    return result;
  }

  async #patch(body: string, etag: string): Promise<Response> {
    if (!this.#url) throw new Error("The session has ended.");
    const headers = { "Content-Type": "application/trickle-ice-sdpfrag", "If-Match": etag };
    return request(this.#url, this.#options.token, { method: "PATCH", headers, body });
  }

  #followConnection(): void {
    const state = this.connection.connectionState;
    if (state === "connected") {
      clearTimeout(this.#watchdog);
      this.#restarts = 0;
      this.#enter("connected");
    } else if (state === "disconnected" || state === "failed") {
      this.#enter("reconnecting");
      this.#restartAfter(state === "failed" ? 0 : HEALING_MS);
    }
  }

  #restartAfter(delay: number): void {
    clearTimeout(this.#watchdog);
    if (this.#url && this.connection.connectionState !== "connected") {
      this.#watchdog = setTimeout(() => void this.#recover(), delay);
    }
  }

  async #recover(): Promise<void> {
    if (++this.#restarts > MOST_RESTARTS) {
      return this.#fail(
        "unreachable",
        "No media gets through. Is the server running, its UDP port open and its public address set?",
      );
    }
    try {
      await this.restartIce();
    } catch (error) {
      // A refusal is final, but an unreachable server may only be our own network changing.
      if (error instanceof RequestError) return this.#failAfter(error);
    }
    this.#restartAfter(CONNECTING_MS);
  }

  /** The server has closed DTLS, which carries no reason. */
  async #askWhyClosed(): Promise<void> {
    if (!this.#url) return;
    this.#enter("reconnecting");
    const refusal = await request(this.#url, this.#options.token, {}).catch((error: unknown) => error);
    await this.#failAfter(refusal instanceof RequestError ? refusal : new RequestError(404, ""));
  }

  #failAfter({ status, left, message }: RequestError): Promise<void> {
    if (left) return this.#fail(left as ErrorCode, message);
    if (status === 404) return this.#fail("expired", "The server has ended the session.");
    return this.#fail(status >= 500 ? "unavailable" : "refused", message);
  }

  async #fail(code: ErrorCode, reason: string): Promise<void> {
    this.#enter("failed", new CallError(code, reason));
    await this.#release();
  }

  #enter(state: SessionState, error?: CallError): void {
    if (state === this.#state || this.#state === "closed" || this.#state === "failed") return;
    this.#state = state;
    this.#options.onState?.(state, error);
  }

  async #release(): Promise<void> {
    const url = this.#url;
    this.#url = undefined;
    clearTimeout(this.#watchdog);
    // The server may be gone, or have dropped the session already; either way it is over.
    const deleted = url && request(url, this.#options.token, { method: "DELETE", keepalive: true });
    await deleted?.catch(() => undefined);
    this.connection.close();
  }
}
