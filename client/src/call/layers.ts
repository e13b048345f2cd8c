/** How a video track is split into simulcast layers. */

/** Chromium encodes one layer, and one more from each of these sizes on. */
const PIXELS_FOR_ANOTHER_LAYER = [480 * 270, 960 * 540];
const NAMES = [[], [], ["low", "high"], ["low", "mid", "high"]];

/** The size is unknown until some sources, such as a canvas, have given a frame. */
function pixelsOf(track: MediaStreamTrack): number {
  const { width, height } = track.getSettings();
  return width && height ? width * height : 640 * 360;
}

function layersThatFit(track: MediaStreamTrack): number {
  return 1 + PIXELS_FOR_ANOTHER_LAYER.filter((least) => pixelsOf(track) >= least).length;
}

/** The layers for `track`, lowest first. There are none without simulcast. */
export function layerNames(track: MediaStreamTrack): string[] {
  return (track.kind === "video" && NAMES[layersThatFit(track)]) || [];
}

/** 150 kbit/s at 180p, 500 at 360p and 1,700 at 720p. */
function usualBitrate(pixels: number): number {
  return 150_000 * (pixels / (320 * 180)) ** 0.875;
}

export interface Shape {
  /** False for a layer that the picture is too small to have. */
  active: boolean;
  scaleResolutionDownBy: number;
  maxBitrate: number;
}

/** The size and rate of layer `index` out of `count`. Each has half the width of the next. */
export function shapeOf(track: MediaStreamTrack, index: number, count: number, topBitrate?: number): Shape {
  const top = Math.min(count, layersThatFit(track)) - 1;
  const scale = 2 ** Math.max(top - index, 0);
  const share = usualBitrate(pixelsOf(track) / scale ** 2) / usualBitrate(pixelsOf(track));
  const maxBitrate = Math.round(share * (topBitrate ?? usualBitrate(pixelsOf(track))));
  return { active: index <= top, scaleResolutionDownBy: scale, maxBitrate };
}
