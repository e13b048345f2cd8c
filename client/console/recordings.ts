/** The rooms that have recordings, and playing or saving a range of one. */

import type Hls from "hls.js";

import { write } from "../room/page.js";
import { at, authorization, find, get, request, type Span } from "./api.js";
import { fixed, html, list, section } from "./dom.js";
import { action, alertLine, every } from "./tasks.js";
import { timeline } from "./timeline.js";

/** The browser has read a download by then. */
const KEEP_DOWNLOAD_MS = 60_000;

export function recordedRooms(signal: AbortSignal): HTMLElement[] {
  const rows = html("ul", { class: "grid", "data-empty": "Nothing has been recorded." });
  const show = list(rows, (room: string) => room, (room) => fixed(html("li", { class: "card" }, html("a", { href: `#/recordings/${room}` }, room))));
  every(30, signal, async () => {
    show([...new Set((await get<{ room: string }[]>(at`api/recordings`)).map(({ room }) => room))]);
  });
  return [section("recordings", "Recordings", rows)];
}

export function recordingsOf(room: string, signal: AbortSignal): HTMLElement[] {
  const [line, outcome, note] = [timeline(), alertLine(), html("p", { class: "quiet", role: "status" })];
  const video = html("video", { controls: "", playsinline: "", hidden: "" });
  let player: Hls | undefined;
  signal.addEventListener("abort", () => player?.destroy());

  const play = action("Play", outcome, async () => {
    video.pause();
    video.hidden = true;
    const { from, to } = line.range();
    const url = at`api/recordings/${room}/clip.m3u8?from=${from}&to=${to}`;
    // For the server's own words, if it refuses.
    await request(url);
    const { default: Player } = await import("hls.js");
    if (signal.aborted) return;
    player?.destroy();
    player = new Player({
      xhrSetup(xhr, address) {
        xhr.open("GET", address);
        xhr.setRequestHeader("Authorization", authorization());
      },
    });
    player.on(Player.Events.ERROR, (_, { fatal, error }) => {
      if (fatal) write(outcome, `This cannot be played: ${error.message}`);
    });
    player.loadSource(url.href);
    player.attachMedia(video);
    video.hidden = false;
    video.play().catch(() => undefined);
  });

  // A link cannot carry the secret, so the file is fetched first.
  const download = action("Download", outcome, async () => {
    const { from, to } = line.range();
    write(note, "Fetching the clip…");
    const fetching = request(at`api/recordings/${room}/clip.mp4?from=${from}&to=${to}`).then((reply) => reply.blob());
    const href = URL.createObjectURL(
      await fetching.finally(() => {
        write(note, "");
      }),
    );
    html("a", { href, download: `${room}-${from.slice(0, 19).replace(/[-:]/g, "")}Z.mp4` }).click();
    setTimeout(() => {
      URL.revokeObjectURL(href);
    }, KEEP_DOWNLOAD_MS);
  });

  const empty = html("p", { class: "quiet" });
  const controls = html("div", { class: "card", hidden: "" }, line.element, html("div", { class: "row" }, play, download, note), outcome);
  every(10, signal, async () => {
    const spans = (await find<{ spans: Span[] }>(at`api/recordings/${room}/spans.json`))?.spans ?? [];
    controls.hidden = spans.length === 0;
    write(empty, controls.hidden ? "Nothing has been recorded in this room." : "Drag over the timeline, or type the times.");
    line.show(spans);
  });
  return [section("recordings", `Recordings of ${room}`, empty, controls, video)];
}
