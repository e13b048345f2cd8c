/** How smoothly a video has played. `Viewing` in the Rust harness mirrors this. */
export interface Viewing {
  seconds: number;
  /** The times that it stood still for a second or more, or jumped. */
  stalls: number;
  /** The seconds of media that the element holds. */
  buffered: number;
  /** What scripts hold after a collection. */
  heapBytes: number;
}

const LOOK_EVERY_MS = 250;

/** Follows the page's video from now on. */
export function followViewing(): () => Viewing {
  const video = document.querySelector("video");
  if (!video) throw new Error("the page has no video");
  const began = performance.now();
  let [stalls, position, movedAt] = [0, video.currentTime, began];
  setInterval(() => {
    const [now, step] = [performance.now(), video.currentTime - position];
    if (step === 0) return;
    if (now - movedAt > 1_000 + LOOK_EVERY_MS || Math.abs(step - (now - movedAt) / 1_000) > 1) stalls++;
    [position, movedAt] = [video.currentTime, now];
  }, LOOK_EVERY_MS);
  return () => {
    const { buffered } = video;
    const now = performance.now();
    globalThis.gc?.();
    return {
      seconds: (now - began) / 1_000,
      stalls: stalls + Number(now - movedAt > 1_000 + LOOK_EVERY_MS),
      buffered: buffered.length > 0 ? buffered.end(buffered.length - 1) - buffered.start(0) : 0,
      heapBytes: (performance as unknown as { memory: { usedJSHeapSize: number } }).memory.usedJSHeapSize,
    };
  };
}

/** Has each part reach hls.js after the playlist that follows it, as it may on any network. */
export function delayParts(milliseconds: number): void {
  globalThis.XMLHttpRequest = class extends XMLHttpRequest {
    #isPart = false;

    override open(method: string, url: string | URL): void {
      this.#isPart = /-p\d+\.m4s$/.test(String(url));
      super.open(method, url);
    }

    override send(): void {
      if (this.#isPart) setTimeout(super.send.bind(this), milliseconds);
      else super.send();
    }
  };
}
