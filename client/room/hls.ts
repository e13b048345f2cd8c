/*! Includes hls.js, Copyright (c) 2017 Dailymotion, under the Apache License 2.0. */
import Hls from "hls.js";

import { request } from "../src/request.js";
import { address, token } from "./page.js";
import type { StartViewer } from "./viewer.js";

export const startViewer: StartViewer = async (onEnd) => {
  // From the path, every player carries the token on to the segments.
  const url = address(token() ? `hls/token/${encodeURIComponent(token())}/index.m3u8` : "hls/index.m3u8");
  // hls.js keeps the body of a refusal to itself, and that is where the reason is.
  await request(url, undefined, {});

  if (!Hls.isSupported()) {
    return { attach: (video) => (video.src = url.href), figures: () => Promise.resolve([]), stop: () => undefined };
  }

  const hls = new Hls({ lowLatencyMode: true, maxLiveSyncPlaybackRate: 1.1, backBufferLength: 30 });
  hls.on(Hls.Events.ERROR, (_, { fatal, error }) => {
    if (fatal) onEnd(new Error(`HLS playback failed: ${error.message}`));
  });
  hls.on(Hls.Events.MEDIA_ENDED, () => {
    onEnd();
  });
  hls.loadSource(url.href);

  return {
    attach(video) {
      hls.attachMedia(video);
    },
    figures: () => Promise.resolve([`${hls.latency.toFixed(1)} s behind live`]),
    stop() {
      hls.destroy();
    },
  };
};
