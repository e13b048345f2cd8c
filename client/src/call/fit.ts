import type { Box } from "./protocol.js";

/** Dragging a window's edge gives one message, not hundreds. */
const SETTLE_MS = 150;
/** No observer tells of CSS `visibility`, or of a move to a screen with other pixels. */
const LOOK_EVERY_MS = 1_000;
/** Video starts a little before it is scrolled into view. */
const MARGIN = "200px";

/** Tells the size at which a video element shows its picture, until the returned function is called. */
export function followBox(video: HTMLVideoElement, onBox: (box: Box) => void): () => void {
  let [isOnScreen, wasInPage] = [true, false];
  let inSight: Box = null;
  let timer: ReturnType<typeof setTimeout> | undefined;

  function isHidden(): boolean {
    wasInPage ||= video.isConnected;
    // An element outside the page feeds a canvas, and many pages reveal one only once it has a picture.
    if (!wasInPage || video.videoWidth === 0) return false;
    return (
      document.hidden || !isOnScreen || video.clientWidth === 0 || getComputedStyle(video).visibility !== "visible"
    );
  }

  function measure(): Box {
    if (document.pictureInPictureElement === video) return null;
    if (isHidden()) return [0, 0];
    const { clientWidth, clientHeight } = video;
    const [width, height] = [video.videoWidth || 300, video.videoHeight || 150];
    // An element that takes its size from the picture says nothing of what is wanted.
    if (clientWidth === 0 || clientHeight === 0 || (clientWidth === width && clientHeight === height)) return inSight;
    const cover = Math.max(clientWidth / width, clientHeight / height);
    const isCropped = getComputedStyle(video).objectFit === "cover";
    const [across, down] = isCropped ? [width * cover, height * cover] : [clientWidth, clientHeight];
    return (inSight = [Math.ceil(across * devicePixelRatio), Math.ceil(down * devicePixelRatio)]);
  }

  function lookAfter(delay: number): void {
    clearTimeout(timer);
    timer = setTimeout(() => {
      lookAfter(LOOK_EVERY_MS);
      onBox(measure());
    }, delay);
  }

  const lookSoon = lookAfter.bind(null, SETTLE_MS);
  const resizing = new ResizeObserver(lookSoon);
  const scrolling = new IntersectionObserver(
    (entries) => {
      isOnScreen = entries.at(-1)?.isIntersecting ?? isOnScreen;
      lookSoon();
    },
    { rootMargin: MARGIN },
  );
  resizing.observe(video);
  scrolling.observe(video);
  document.addEventListener("visibilitychange", lookSoon);
  lookAfter(0);
  return () => {
    clearTimeout(timer);
    resizing.disconnect();
    scrolling.disconnect();
    document.removeEventListener("visibilitychange", lookSoon);
  };
}
