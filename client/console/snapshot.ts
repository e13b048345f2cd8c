/** What a room shows: its newest picture, and who watches it. */

import { write } from "../room/page.js";
import { at, type Room, tokenFor } from "./api.js";
import { html, type Row } from "./dom.js";

const RENEW_AFTER_MS = 5000;
const TOKEN_SECONDS = 60;

export function snapshot(width: number): Row<Room> {
  const [image, note] = [html("img", { alt: "The room's newest picture", hidden: "" }), html("span", {}, "No video")];
  let askedAt = -Infinity;

  function display(picture: Blob | undefined): void {
    URL.revokeObjectURL(image.src);
    if (picture) image.src = URL.createObjectURL(picture);
    [image.hidden, note.hidden] = [!picture, Boolean(picture)];
  }
  image.addEventListener("load", () => {
    URL.revokeObjectURL(image.src);
  });

  async function renew(room: string): Promise<Blob | undefined> {
    const token = await tokenFor(room, { subscribe: true, lifetime: TOKEN_SECONDS });
    const reply = await fetch(at`rooms/${room}/snapshot.jpg?width=${String(width)}`, { headers: { Authorization: `Bearer ${token}` }, cache: "no-store" });
    return reply.ok ? reply.blob() : undefined;
  }

  return {
    element: html("div", { class: "snapshot" }, image, note),
    show(room) {
      const hasVideo = room.endpoints.some(({ tracks }) => tracks.some(({ kind }) => kind === "video"));
      write(note, hasVideo ? "No picture yet" : "No video");
      if (!hasVideo) display(undefined);
      if (!hasVideo || performance.now() - askedAt < RENEW_AFTER_MS) return;
      askedAt = Infinity;
      void renew(room.id)
        .catch(() => undefined)
        .then((picture) => {
          askedAt = performance.now();
          display(picture);
        });
    },
  };
}

export function viewersOf({ endpoints, viewers }: Room): string {
  const callers = endpoints.filter(({ type }) => type === "peer").length;
  return `${callers} in the call · Viewers: ${viewers.webrtc} WebRTC, ${viewers.hls} HLS, ${viewers.players} SRT or RTSP`;
}
