import type { Emit } from "./emitter.js";
import type { Cue, FromPeer, FromServer, Json, RoomInfo } from "./protocol.js";
import { type Peer, ReceivedTrack, type RemoteTrack } from "./remote.js";

export interface RosterEvents {
  /** Also for those who were there before. */
  peerJoined: [peer: Peer];
  peerUpdated: [peer: Peer];
  peerLeft: [peer: Peer];
  trackAdded: [track: RemoteTrack];
  /** Its `metadata`, `paused`, `layer`, `unplayable` or `media` has changed. */
  trackUpdated: [track: RemoteTrack];
  trackRemoved: [track: RemoteTrack];
  /** Voice activity, this peer's own too. */
  speaking: [peer: string, speaking: boolean];
  activeSpeaker: [peer: string | null];
  /** Captions, this peer's own too. */
  cue: [cue: Cue];
  room: [room: RoomInfo];
}

const UNSEEN: RoomInfo = { viewers: 0, recorded: false, broadcast: false };

/** Who and what is in the room, as the server has told it. */
export class Roster {
  readonly peers = new Map<string, { id: string; metadata: Json }>();
  readonly tracks = new Map<number, ReceivedTrack>();
  activeSpeaker: string | null = null;
  room = UNSEEN;
  /** Whether video follows the size of its element. */
  isAdaptive = true;

  readonly #speaking = new Set<string>();
  readonly #emit: Emit<RosterEvents>;
  readonly #send: (message: FromPeer) => void;

  constructor(emit: Emit<RosterEvents>, send: (message: FromPeer) => void) {
    this.#emit = emit;
    this.#send = send;
  }

  receive(message: FromServer): void {
    switch (message.type) {
      case "peerJoined":
      case "peerUpdated": {
        const known = this.peers.get(message.peer);
        const peer = Object.assign(known ?? { id: message.peer }, { metadata: message.metadata });
        this.peers.set(peer.id, peer);
        this.#emit(known ? "peerUpdated" : "peerJoined", peer);
        break;
      }
      case "peerLeft":
        this.#removePeer(message.peer);
        break;
      case "trackAdded": {
        const track = new ReceivedTrack(message, this.#send, this.isAdaptive);
        this.tracks.set(track.id, track);
        this.#emit("trackAdded", track);
        break;
      }
      case "trackRemoved":
        this.#removeTrack(message.track);
        break;
      case "trackUpdated":
        this.#update(message.track, { metadata: message.metadata });
        break;
      case "paused":
        this.#update(message.track, { paused: message.reason });
        break;
      case "layer":
        this.#update(message.track, { layer: message.layer });
        break;
      case "unplayable":
        this.#update(message.track, { unplayable: message.message });
        break;
      case "room":
        this.room = { viewers: message.viewers, recorded: message.recorded, broadcast: message.broadcast };
        this.#emit("room", this.room);
        break;
      case "speaking":
        this.#setSpeaking(message.peer, message.speaking);
        break;
      case "cue":
        this.#emit("cue", message);
        break;
      case "activeSpeaker":
        this.#setActiveSpeaker(message.peer);
        break;
    }
  }

  /** From now on `receiver` carries the track `id`, or none. */
  route(receiver: RTCRtpReceiver, id: number | null): void {
    for (const track of this.tracks.values()) {
      if ((track.receiver === receiver) === (track.id === id)) continue;
      track.moveTo(track.id === id ? receiver : undefined);
      this.#update(track.id, track.id === id ? { unplayable: null } : {});
    }
  }

  /** Announces the end of everything, so that listeners need no other way to tidy up. */
  clear(): void {
    for (const id of this.tracks.keys()) this.#removeTrack(id);
    for (const id of [...this.peers.keys(), ...this.#speaking]) this.#removePeer(id);
    this.#setActiveSpeaker(null);
    if (this.room !== UNSEEN) this.#emit("room", (this.room = UNSEEN));
  }

  #update(id: number, changes: Partial<ReceivedTrack>): void {
    const track = this.tracks.get(id);
    if (track) this.#emit("trackUpdated", Object.assign(track, changes));
  }

  #removeTrack(id: number): void {
    const track = this.tracks.get(id);
    this.tracks.delete(id);
    track?.moveTo(undefined);
    track?.release();
    if (track) this.#emit("trackRemoved", track);
  }

  #removePeer(id: string): void {
    const peer = this.peers.get(id);
    this.#setSpeaking(id, false);
    this.peers.delete(id);
    if (peer) this.#emit("peerLeft", peer);
  }

  #setSpeaking(peer: string, speaking: boolean): void {
    if (speaking === this.#speaking.has(peer)) return;
    if (speaking) this.#speaking.add(peer);
    else this.#speaking.delete(peer);
    this.#emit("speaking", peer, speaking);
  }

  #setActiveSpeaker(peer: string | null): void {
    if (peer !== this.activeSpeaker) this.#emit("activeSpeaker", (this.activeSpeaker = peer));
  }
}
