import type Hls from "hls.js";
import type { HlsConfig, PlaylistLoaderConstructor } from "hls.js";

import { request } from "../request.js";
import type { Feed, FeedOptions, Timeline } from "./feed.js";
import { below } from "./status.js";

const LOW_LATENCY: Partial<HlsConfig> = {
  lowLatencyMode: true,
  maxLiveSyncPlaybackRate: 1.1,
  liveSyncOnStallIncrease: 0.25,
  backBufferLength: 30,
};

/** Blocking reloads hold a connection each, and HTTP/1.1 gives a page six. So a wall's players poll. */
function polling(library: typeof Hls): Partial<HlsConfig> {
  class Loader extends library.DefaultConfig.loader {
    override load(...[context, config, callbacks]: Parameters<InstanceType<HlsConfig["loader"]>["load"]>): void {
      const onSuccess: typeof callbacks.onSuccess = (response, ...rest) => {
        const data = (response.data as string).replace(/^#EXT-X-(SERVER-CONTROL|PART|PRELOAD-HINT).*\n/gm, "");
        callbacks.onSuccess({ ...response, data }, ...rest);
      };
      super.load(context, config, { ...callbacks, onSuccess });
    }
  }
  return {
    lowLatencyMode: false,
    liveSyncDuration: 6,
    backBufferLength: 10,
    pLoader: Loader as PlaylistLoaderConstructor,
  };
}

/**
 * hls.js 1.7 loads nothing more once it takes a segment for whole while one of its parts is not marked as loaded, until
 * those parts leave the playlist 12 s later. That comes about when the playlist closes a segment while its last part but
 * one is being appended, or when the back buffer is trimmed during an append, which clears the marks. For a segment that
 * it takes for partial, it goes on with the next part.
 */
function keepLoadingParts(hls: Hls, library: typeof Hls): void {
  hls.on(library.Events.LEVEL_PTS_UPDATED, (_, { frag, part }) => {
    for (const stream of part ? Object.values(frag.elementaryStreams) : []) {
      if (stream) stream.partial = true;
    }
  });
}

/** The times between which a viewer can seek. The end is where a player at the live edge is. */
type Span = [start: number, live: number] | undefined;

function feedOf(
  span: (video: HTMLVideoElement) => Span,
  rest: Pick<Feed, "attach" | "stop">,
  latency: () => number | undefined,
): Feed {
  let video: HTMLVideoElement | undefined;
  const timeline = (): Timeline | undefined => {
    const [start, live] = (video?.readyState && span(video)) || [];
    if (!video || start === undefined || live === undefined) return undefined;
    return { length: live - start, behind: Math.max(live - video.currentTime, 0) };
  };
  return {
    attach(element) {
      rest.attach((video = element));
    },
    sample() {
      const isPlaying = video && !video.seeking && video.readyState >= HTMLMediaElement.HAVE_CURRENT_DATA;
      const facts = [latency()].flatMap((seconds) =>
        seconds === undefined ? [] : `${seconds.toFixed(1)} s behind live`,
      );
      return Promise.resolve({ progress: isPlaying ? (video?.currentTime ?? 0) : 0, isConnected: true, facts });
    },
    timeline,
    seek(behind) {
      const [start, live] = (video && span(video)) ?? [];
      if (video && start !== undefined && live !== undefined) video.currentTime = Math.max(live - behind, start);
    },
    stop: rest.stop,
  };
}

/** For a browser without Media Source, such as an older iPhone. */
function native(url: URL, onEnd: FeedOptions["onEnd"]): Feed {
  const listening = new AbortController();
  const attach = (video: HTMLVideoElement): void => {
    for (const event of ["error", "ended"]) video.addEventListener(event, onEnd, listening);
    video.src = url.href;
  };
  const span = ({ seekable }: HTMLVideoElement): Span =>
    seekable.length > 0 ? [seekable.start(0), seekable.end(0)] : undefined;
  return feedOf(span, { attach, stop: listening.abort.bind(listening) }, () => undefined);
}

export async function openHls({ room, query, isOneOfMany, onEnd }: FeedOptions): Promise<Feed> {
  // From the path, every player carries the token on to the segments.
  const url = below(room, `hls/${room.token && `token/${encodeURIComponent(room.token)}/`}index.m3u8${query}`);
  // hls.js keeps the body of a refusal to itself, and that is where the reason is. It is most of the player's weight,
  // so only those who watch over HLS load it.
  const [{ default: library }] = await Promise.all([import("hls.js"), request(url, undefined, {})]);
  if (!library.isSupported()) return native(url, onEnd);

  const hls = new library(isOneOfMany ? polling(library) : LOW_LATENCY);
  keepLoadingParts(hls, library);
  hls.on(library.Events.ERROR, (_, { fatal, error }) => {
    if (fatal) onEnd(error);
  });
  hls.on(library.Events.MEDIA_ENDED, onEnd);
  hls.loadSource(url.href);

  const span = (): Span => {
    const details = hls.latestLevelDetails;
    // The oldest segment is about to leave the playlist, and gaps lead a young one in.
    const start = details && (details.fragments.slice(1).find(({ gap }) => !gap) ?? details.fragments.at(-1))?.start;
    const live = details?.live ? hls.liveSyncPosition : details?.edge;
    return typeof start === "number" && typeof live === "number" ? [Math.min(start, live), live] : undefined;
  };
  return feedOf(span, { attach: hls.attachMedia.bind(hls), stop: hls.destroy.bind(hls) }, () => hls.latency);
}
