// HLS players other than hls.js, as the global `players`.
import shaka from "shaka-player";

const video = (): HTMLVideoElement =>
  document.body.appendChild(Object.assign(document.createElement("video"), { autoplay: true, crossOrigin: "" }));

const players = {
  async shaka(url: string): Promise<void> {
    shaka.polyfill.installAll();
    const player = new shaka.Player();
    await player.attach(video());
    await player.load(url);
  },

  /** The browser's own. */
  native(url: string): void {
    video().src = url;
  },
};

Object.assign(globalThis, { players });
