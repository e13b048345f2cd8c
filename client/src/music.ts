/** What sets music apart from speech when it is sent. */

/** Where Opus is transparent for stereo music (RFC 7587, section 3.1.1). */
export const MUSIC_BITRATE = 128_000;

/** Whether an audio track is sent in stereo: as the caller says, or else if it is marked as music. */
export function isStereo(track: MediaStreamTrack, option: boolean | undefined): boolean {
  return track.kind === "audio" && (option ?? track.contentHint === "music");
}
