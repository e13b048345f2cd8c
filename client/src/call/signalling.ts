import { Deferred } from "./promises.js";
import { CallError, type FromPeer, type FromServer, type Introduction, VERSION } from "./protocol.js";

/** What the client needs of a WebSocket, so that anything ordered can stand in for one. */
export interface Socket {
  send(text: string): void;
  close(): void;
  addEventListener(type: "open" | "close", listener: () => void): void;
  addEventListener(type: "message", listener: (event: { data: unknown }) => void): void;
}

export interface SignallingOptions {
  connect: () => Socket;
  introduce: () => Promise<Introduction>;
  /** How long to go on trying without a socket. */
  patienceMs: number;
  /** Whether the server has been reached before, so that even the first socket is worth retrying. */
  isReturning: boolean;
  onMessage: (message: FromServer) => void;
  /** `isUp` has changed. */
  onChange: () => void;
  onEnd: (reason: CallError) => void;
}

const BEAT_MS = 4_000;
/** A socket is dead after this many beats of silence. Beats are counted since hidden pages get few timers. */
const MOST_SILENT_BEATS = 3;
const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 4_000;
const MOST_UNCONFIRMED = 1_024;
/** The server reads this much in about half a second, which is all that requests may delay other messages. */
const REQUESTS_UNDER_WAY = 128 * 1024;

interface Request {
  type: string;
  text: string;
  done: Deferred;
}

/** One session with the server, over as many sockets as it takes. No message is lost or doubled. */
export class Signalling {
  /** Whether the session has a socket now. */
  isUp = false;

  readonly #options: SignallingOptions;
  #socket: Socket | undefined;
  #token: string | undefined;
  #ended: CallError | undefined;

  #received = 0;
  /** How many messages the server is known to have. Those that follow them are in `#unconfirmed`. */
  #confirmed = 0;
  readonly #unconfirmed: string[] = [];
  /** The pings that await a pong, which confirms `count` messages and the request just before it. */
  readonly #pings: { count: number; request?: Request; onPong?: () => void }[] = [];
  /** The requests that wait for earlier ones to be confirmed. */
  readonly #held: Request[] = [];
  #lengthUnderWay = 0;

  readonly #heart = setInterval(this.#beat.bind(this), BEAT_MS);
  #silentBeats = 0;
  #outage: { since: number; retryMs: number } | undefined;
  #retry: ReturnType<typeof setTimeout> | undefined;

  constructor(options: SignallingOptions) {
    this.#options = options;
    void this.#connect();
  }

  /** Sends now, or as soon as there is a socket. `onRead` is called once the server has got that far. */
  send(message: FromPeer, onRead?: () => void): void {
    if (this.#ended) return;
    this.#write(JSON.stringify(message));
    if (onRead) this.#ping({ onPong: onRead });
  }

  /** Sends, and settles once the server has dealt with the message. What `send` is given may overtake a burst. */
  async request(message: FromPeer): Promise<void> {
    if (this.#ended) throw this.#ended;
    if (this.#unconfirmed.length + this.#held.length >= MOST_UNCONFIRMED) {
      throw new CallError("unreachable", "Too many messages are waiting for the server.");
    }
    const done = new Deferred();
    this.#held.push({ type: message.type, text: JSON.stringify(message), done });
    this.#release();
    await done.promise;
  }

  /** Leaves, and rejects the requests under way with `reason`. */
  close(reason: CallError): void {
    this.send({ type: "leave" });
    this.#ended ??= reason;
    clearInterval(this.#heart);
    clearTimeout(this.#retry);
    this.#dropSocket();
    for (const { request } of this.#pings.splice(0)) request?.done.reject(reason);
    for (const { done } of this.#held.splice(0)) done.reject(reason);
  }

  #write(text: string): void {
    this.#unconfirmed.push(text);
    if (this.isUp) this.#socket?.send(text);
  }

  #release(): void {
    while (this.#lengthUnderWay < REQUESTS_UNDER_WAY) {
      const request = this.#held.shift();
      if (!request) return;
      this.#lengthUnderWay += request.text.length;
      this.#write(request.text);
      this.#ping({ request });
    }
  }

  async #connect(): Promise<void> {
    try {
      const greeting: FromPeer =
        this.#token === undefined
          ? { type: "join", version: VERSION, ...(await this.#options.introduce()) }
          : { type: "resume", version: VERSION, token: this.#token, received: this.#received };
      if (!this.#ended) this.#adopt(this.#options.connect(), greeting);
    } catch (error) {
      this.#lose(CallError.from(error));
    }
  }

  #adopt(socket: Socket, greeting: FromPeer): void {
    this.#socket = socket;
    this.#silentBeats = 0;
    socket.addEventListener("open", () => {
      if (socket === this.#socket) socket.send(JSON.stringify(greeting));
    });
    socket.addEventListener("message", ({ data }) => {
      if (socket === this.#socket) this.#receive(JSON.parse(String(data)) as FromServer);
    });
    socket.addEventListener("close", () => {
      if (socket === this.#socket) this.#lose();
    });
  }

  #receive(message: FromServer): void {
    this.#silentBeats = 0;
    if (this.isUp) this.#received++;
    const request = this.#pings[0]?.request;

    if (message.type === "joined") {
      this.#token = message.token;
      this.#goOnFrom(0);
      this.#options.onMessage(message);
    } else if (message.type === "resumed") {
      this.#goOnFrom(message.received);
    } else if (message.type === "pong") {
      const ping = this.#pings.shift();
      this.#confirm(ping?.count ?? 0);
      this.#lengthUnderWay -= request?.text.length ?? 0;
      this.#release();
      request?.done.resolve();
      ping?.onPong?.();
    } else if (message.type === "error" && message.about === request?.type) {
      request.done.reject(new CallError(message.code, message.message));
    } else if (message.type === "left" && message.code === "unavailable") {
      this.#lose(new CallError(message.code, message.message));
    } else if (message.type === "left" || (message.type === "error" && !this.isUp)) {
      this.isUp = false;
      this.#options.onEnd(new CallError(message.code, message.message));
    } else {
      this.#options.onMessage(message);
    }
  }

  #goOnFrom(count: number): void {
    this.#confirm(count);
    for (const text of this.#unconfirmed) this.#socket?.send(text);
    this.#outage = undefined;
    this.isUp = true;
    this.#options.onChange();
  }

  #confirm(count: number): void {
    this.#confirmed += this.#unconfirmed.splice(0, count - this.#confirmed).length;
  }

  #ping(purpose: { request?: Request; onPong?: () => void } = {}): void {
    this.#pings.push({ count: this.#confirmed + this.#unconfirmed.length + 1, ...purpose });
    this.send({ type: "ping" });
  }

  #beat(): void {
    if (this.#socket && ++this.#silentBeats > MOST_SILENT_BEATS) this.#lose();
    else if (this.isUp) this.#ping();
  }

  #lose(reason = new CallError("unreachable", "Cannot reach the server.")): void {
    if (this.#ended) return;
    this.#dropSocket();
    const outage = (this.#outage ??= { since: performance.now(), retryMs: FIRST_RETRY_MS });
    const wasReached = this.#token !== undefined || this.#options.isReturning;
    if (!wasReached || performance.now() - outage.since >= this.#options.patienceMs) {
      this.#options.onEnd(reason);
      return;
    }
    // Spread out, so that a restarted server is not met by everyone at once.
    this.#retry = setTimeout(() => void this.#connect(), outage.retryMs * (0.5 + Math.random() / 2));
    outage.retryMs = Math.min(2 * outage.retryMs, LONGEST_RETRY_MS);
    this.#options.onChange();
  }

  #dropSocket(): void {
    const socket = this.#socket;
    this.#socket = undefined;
    this.isUp = false;
    socket?.close();
  }
}
