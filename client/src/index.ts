/** Joins a call in a Tympan room, or publishes to one by WHIP and plays one by WHEP. */

import { isStereo, MUSIC_BITRATE } from "./music.js";
import { Session, type SessionOptions } from "./session.js";

export { type Call, type CallEvents, type CallOptions, type CallState, join, type TrackFilter } from "./call/call.js";
export { camera, microphone, music, screen } from "./call/devices.js";
export {
  CallError,
  type Cue,
  type ErrorCode,
  type Json,
  type Kind,
  type Pause,
  type Rights,
  type RoomInfo,
} from "./call/protocol.js";
export type { Publication, TrackOptions } from "./call/publication.js";
export type { Peer, RemoteTrack } from "./call/remote.js";
export type { Socket } from "./call/signalling.js";
export type { TrackStats } from "./call/stats.js";
export { attach } from "./attach.js";
export { RequestError } from "./request.js";
export type { Session, SessionOptions, SessionState } from "./session.js";

export type VideoCodec = "H264" | "H265" | "VP8" | "VP9" | "AV1";

export interface PublishOptions extends SessionOptions {
  /** Offers this video codec alone. Without it the server chooses. */
  videoCodec?: VideoCodec;
  /** Sends audio in stereo, at 128 kbit/s. The default is true for a track from `music()`. */
  stereo?: boolean;
}

/** Sends `stream` to a WHIP address. Closing the session leaves the stream's tracks running. */
export function publish(url: string | URL, stream: MediaStream, options: PublishOptions = {}): Promise<Session> {
  const stereo = stream.getTracks().some((track) => isStereo(track, options.stereo));
  return Session.open(url, stream, { ...options, stereo }, (connection) => {
    for (const track of stream.getTracks()) {
      const sendEncodings = [stereo && track.kind === "audio" ? { maxBitrate: MUSIC_BITRATE } : {}];
      const transceiver = connection.addTransceiver(track, { direction: "sendonly", streams: [stream], sendEncodings });
      if (track.kind === "video" && options.videoCodec) {
        transceiver.setCodecPreferences(codecsFor(options.videoCodec));
      }
    }
  });
}

/** Plays a WHEP address. Show the session with `attach`. */
export function play(url: string | URL, options: SessionOptions = {}): Promise<Session> {
  const stream = new MediaStream();
  return Session.open(url, stream, options, (connection) => {
    for (const kind of ["video", "audio"]) {
      stream.addTrack(connection.addTransceiver(kind, { direction: "recvonly" }).receiver.track);
    }
  });
}

function codecsFor(name: VideoCodec): RTCRtpCodec[] {
  const known = RTCRtpReceiver.getCapabilities("video")?.codecs ?? [];
  const named = (wanted: string): RTCRtpCodec[] => known.filter((codec) => codec.mimeType === `video/${wanted}`);
  if (named(name).length === 0) throw new Error(`This browser cannot send ${name}.`);
  return [...named(name), ...named("rtx")];
}
