import { Emitter } from "./emitter.js";
import { Limits } from "./limits.js";
import { Negotiator } from "./negotiator.js";
import { Deferred } from "./promises.js";
import {
  CallError,
  type FromPeer,
  type FromServer,
  type Json,
  type Received,
  type Rights,
  type RoomInfo,
} from "./protocol.js";
import { LocalTrack, type Publication, type TrackOptions } from "./publication.js";
import type { Peer, RemoteTrack } from "./remote.js";
import { Roster, type RosterEvents } from "./roster.js";
import { Signalling, type Socket } from "./signalling.js";
import { keepConnected } from "./watchdog.js";

/** `connected` means that both messages and media get through. `left` and `failed` are final. */
export type CallState = "connecting" | "connected" | "reconnecting" | "left" | "failed";

/** Says whether to receive a track. */
export type TrackFilter = (track: RemoteTrack) => boolean;

export interface CallOptions {
  /** The id to ask for. Without it the server picks one. */
  peer?: string;
  /** For the server's join hook. A function is asked at each join, so that it can give a fresh token. */
  credentials?: string | (() => string | Promise<string>);
  /** What the others learn about this peer. */
  metadata?: Json;
  /** How long to try to reach the server again before the call fails. The default is two minutes. */
  reconnectMs?: number;
  /** Whether attached video follows its element's size, and stops while that is out of sight. The default is true. */
  adaptive?: boolean;
  /** Settings for the connection. Its `iceServers` replace those that the server names. */
  rtc?: Pick<RTCConfiguration, "iceServers" | "iceTransportPolicy">;
}

export interface CallEvents extends RosterEvents {
  /** `error` says why the call failed. */
  state: [state: CallState, error?: CallError];
  rights: [rights: Rights];
  /** `from` is null for the application. */
  message: [data: Json, from: string | null];
  /** By `unpublish`, because its device has gone, or because the call has ended. */
  unpublished: [publication: Publication];
  /** The bits a second that the server can send to this peer. */
  estimate: [bitrate: number];
  /** Something failed that no promise stands for. The call goes on. */
  error: [error: CallError];
}

const DEFAULT_RECONNECT_MS = 120_000;

/** What lasts as long as one session at the server. */
interface Visit {
  signalling: Signalling;
  negotiator: Negotiator;
  /** The tracks that the server was last asked for; null for all. */
  subscribed: number[] | null;
}

/** A peer's part in a call. It outlasts dropped sockets, lost network paths and expired sessions. */
export class Call extends Emitter<CallEvents> {
  readonly #connect: () => Socket;
  readonly #options: CallOptions;
  readonly #joined = new Deferred();
  readonly #published = new Set<LocalTrack>();
  readonly #roster = new Roster(this.emit, this.#tell.bind(this));
  readonly #limits = new Limits();
  #visit: Visit;
  #state: CallState = "connecting";
  #ended: CallError | undefined;
  #id: string | undefined;
  #rights: Rights = { publish: false, subscribe: false, message: false, hidden: false, muted: [] };
  #metadata: Json;
  #filter: TrackFilter | null = null;
  #pinned: readonly string[] = [];

  /** Use `join`. */
  constructor(connect: () => Socket, options: CallOptions) {
    super();
    this.#connect = connect;
    this.#options = options;
    this.#metadata = options.metadata ?? null;
    this.#roster.isAdaptive = options.adaptive ?? true;
    this.#visit = this.#begin();
  }

  /** Resolves when the server has let this peer in, and rejects with the reason if it does not. */
  get joined(): Promise<void> {
    return this.#joined.promise;
  }

  get state(): CallState {
    return this.#state;
  }

  /** This peer's id, once it has joined. One that the server picked changes when a session expires. */
  get id(): string | undefined {
    return this.#id;
  }

  get rights(): Rights {
    return this.#rights;
  }

  get peers(): ReadonlyMap<string, Peer> {
    return this.#roster.peers;
  }

  get tracks(): ReadonlyMap<number, RemoteTrack> {
    return this.#roster.tracks;
  }

  get publications(): Publication[] {
    return [...this.#published];
  }

  get activeSpeaker(): string | null {
    return this.#roster.activeSpeaker;
  }

  get room(): RoomInfo {
    return this.#roster.room;
  }

  /** For statistics. It is replaced when a session expires. */
  get connection(): RTCPeerConnection {
    return this.#visit.negotiator.connection;
  }

  /** Sends `track`, which the call then owns, whenever it has the right to. Resolves when the server has accepted it. */
  async publish(track: MediaStreamTrack, options: TrackOptions = {}): Promise<Publication> {
    try {
      if (this.#ended) throw this.#ended;
      if (track.readyState === "ended") throw new CallError("device", "The track has ended.");
      const local = new LocalTrack(track, options, {
        limits: this.#limits,
        mayPublish: () => this.#rights.publish,
        onEnd: this.#withdraw.bind(this),
      });
      this.#published.add(local);
      void this.#visit.negotiator.update();
      await local.accepted.promise;
      return local;
    } catch (error) {
      track.stop();
      throw error;
    }
  }

  /** Sends `data` to the peers in `to`, or else to all the others. Resolves when the server has passed it on. */
  async send(data: Json, to?: readonly string[]): Promise<void> {
    await this.#visit.signalling.request({ type: "message", to, data: this.#limits.fitting("message", data) });
  }

  setMetadata(metadata: Json): void {
    this.#metadata = this.#limits.fitting("metadata", metadata);
    this.#tell({ type: "metadata", metadata });
  }

  /** Receives only the tracks that `filter` accepts, now and as they come or change; null for all. */
  subscribe(filter: TrackFilter | null): void {
    this.#filter = filter;
    this.#askFor(filter && [...this.tracks.values()].filter(filter).map(({ id }) => id));
  }

  /** Puts the video of these peers first, where video is capped or bandwidth is short. */
  pin(peers: readonly string[]): void {
    this.#pinned = [...peers];
    this.#tell({ type: "pin", peers });
  }

  /** Looks for a new network path, as the call does by itself when it has lost one. */
  restartIce(): Promise<void> {
    return this.#visit.negotiator.restartIce();
  }

  /** Ends the call and stops its tracks. Safe to call while the page unloads. */
  leave(): void {
    this.#end("left", new CallError("left", "The call has ended."));
  }

  #begin(): Visit {
    const onEnd = this.#lose.bind(this);
    const onChange = this.#followState.bind(this);
    const negotiator = new Negotiator({
      tracks: this.#published,
      limits: this.#limits,
      send: this.#tell.bind(this),
      onError: this.#report,
      onEnd,
    });
    negotiator.connection.addEventListener("connectionstatechange", onChange);
    keepConnected(negotiator.connection, () => negotiator.restartIce(), onEnd);

    const { peer, credentials, reconnectMs = DEFAULT_RECONNECT_MS } = this.#options;
    const signalling = new Signalling({
      connect: this.#connect,
      introduce: async () => ({
        peer,
        credentials: typeof credentials === "function" ? await credentials() : credentials,
        metadata: this.#metadata,
      }),
      patienceMs: reconnectMs,
      isReturning: this.#id !== undefined,
      onMessage: this.#receive.bind(this),
      onChange: () => {
        negotiator.followSocket(this.#visit.signalling.isUp);
        onChange();
      },
      onEnd,
    });
    return { signalling, negotiator, subscribed: null };
  }

  #askFor(tracks: number[] | null): void {
    if (tracks?.join() === this.#visit.subscribed?.join()) return;
    this.#visit.subscribed = tracks;
    this.#tell({ type: "subscribe", tracks });
  }

  #tell(message: FromPeer, onRead?: () => void): void {
    this.#visit.signalling.send(message, onRead);
  }

  readonly #report = (error: unknown): void => {
    this.emit("error", CallError.from(error));
  };

  #receive(message: FromServer): void {
    const { negotiator } = this.#visit;
    switch (message.type) {
      case "joined":
        this.#welcome(message);
        break;
      case "rights":
        this.#rights = {
          publish: message.publish,
          subscribe: message.subscribe,
          message: message.message,
          hidden: message.hidden,
          muted: message.muted,
        };
        for (const track of this.#published) track.apply().catch(this.#report);
        this.emit("rights", this.#rights);
        break;
      case "message":
        this.emit("message", message.data, message.from);
        break;
      case "estimate":
        this.emit("estimate", message.bitrate);
        break;
      case "error":
        if (message.about === "offer") negotiator.receive(message);
        else this.#report(new CallError(message.code, message.message));
        break;
      case "answer":
      case "negotiate":
      case "published":
      case "wantedLayers":
        negotiator.receive(message);
        break;
      case "receiving": {
        const receiver = negotiator.receiver(message.mid);
        if (receiver) this.#roster.route(receiver, message.track);
        break;
      }
      default:
        this.#roster.receive(message);
        if (this.#filter && ["trackAdded", "trackUpdated"].includes(message.type)) this.subscribe(this.#filter);
    }
  }

  #welcome({ peer, iceServers, limits }: Received<"joined">): void {
    this.#limits.bytes = limits;
    this.#id = peer;
    try {
      this.#visit.negotiator.start({ iceServers, ...this.#options.rtc });
      this.#joined.resolve();
    } catch (error) {
      this.#end("failed", CallError.from(error));
    }
  }

  #withdraw(track: LocalTrack): void {
    this.#published.delete(track);
    void this.#visit.negotiator.update();
    this.emit("unpublished", track);
  }

  #followState(): void {
    if (this.#ended) return;
    const isWell = this.#visit.signalling.isUp && this.connection.connectionState === "connected";
    const state = isWell ? "connected" : this.#state === "connecting" ? "connecting" : "reconnecting";
    if (state !== this.#state) this.emit("state", (this.#state = state));
  }

  /** An expired session is begun anew, with the same tracks and choices. Any other loss is final. */
  #lose(reason: CallError): void {
    if (reason.code !== "expired" || this.#id === undefined) {
      this.#end("failed", reason);
      return;
    }
    this.#close(reason);
    this.#visit = this.#begin();
    if (this.#filter) this.#askFor([]);
    if (this.#pinned.length > 0) this.pin(this.#pinned);
    this.#followState();
    this.#roster.clear();
  }

  #close(reason: CallError): void {
    this.#visit.signalling.close(reason);
    this.#visit.negotiator.close(reason);
  }

  #end(state: "left" | "failed", reason: CallError): void {
    if (this.#ended) return;
    this.#ended = reason;
    this.#state = state;
    this.#close(reason);
    this.#joined.reject(reason);
    for (const track of this.#published) track.end(reason);
    this.#roster.clear();
    this.emit("state", state, state === "failed" ? reason : undefined);
  }
}

/**
 * Begins to join the call at `server`, which is the address of a room's WebSocket or a function that opens a
 * socket of your own. The call can be used at once: what needs the server waits for it.
 */
export function join(server: string | URL | (() => Socket), options: CallOptions = {}): Call {
  if (typeof server === "function") return new Call(server, options);
  const url = new URL(server, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  return new Call(() => new WebSocket(url), options);
}
