/** Going live: the camera and the microphone by WHIP, for as long as the state says so. */

import { type CallError, publish, RequestError, type Session } from "../src/index.js";
import { explain, isRefusal } from "../src/player/words.js";
import { address, changed } from "./page.js";
import { captures, state } from "./state.js";

const RETRY_MS = 2_000;
const FINAL = ["removed", "closed", "replaced"];

async function send(sender: RTCRtpSender, track: MediaStreamTrack | null): Promise<void> {
  // Without a track Firefox repeats its last picture, unless the encodings are off too.
  const parameters = sender.getParameters();
  for (const encoding of parameters.encodings) encoding.active = track !== null;
  await Promise.all([sender.replaceTrack(track), sender.setParameters(parameters)]);
}

export class Broadcast {
  #session: Session | undefined;
  /** What each of the session's senders was last given. */
  readonly #sent = new Map<string, MediaStreamTrack | undefined>();
  /** While a request, or the wait before the next, is under way. */
  #isBusy = false;
  #wasLive = false;
  #turns: Promise<unknown> = Promise.resolve();

  /** Its id in the room. */
  get peer(): string | undefined {
    return this.#session?.peer;
  }

  get badge(): "" | "Starting…" | "Live" | "Paused" | "Reconnecting…" {
    if (state.use !== "broadcast") return "";
    if (this.#session?.state !== "connected" || state.statusError) return this.#wasLive ? "Reconnecting…" : "Starting…";
    return captures.some(({ live, kind }) => live && !this.isHeld(kind)) ? "Live" : "Paused";
  }

  /** Whether the host holds this kind of its media muted. */
  isHeld(kind: "audio" | "video"): boolean {
    const own = state.status?.streams.find(({ from }) => from === this.peer);
    return own?.[kind] === "muted" || (state.status?.rights?.muted.includes(kind) ?? false);
  }

  align(): void {
    const tracks = captures.flatMap(({ live }) => live ?? []);
    // A session has only the kinds that it began with.
    if (state.use !== "broadcast" || tracks.some(({ kind }) => !this.#sent.has(kind))) this.#close();
    if (state.use !== "broadcast") this.#wasLive = false;
    else if (this.#session) this.#follow(this.#session);
    else if (this.#isBusy || captures.some(({ isOpening }) => isOpening)) return;
    else if (tracks.length > 0) void this.#open(tracks);
    else this.#giveUp("There is nothing to send. Turn on the microphone or the camera.");
  }

  #follow({ connection, state: sessionState }: Session): void {
    this.#wasLive ||= sessionState === "connected";
    for (const { kind, live } of captures) {
      const sender = connection.getTransceivers().find(({ receiver }) => receiver.track.kind === kind)?.sender;
      if (!sender || this.#sent.get(kind) === live) continue;
      this.#sent.set(kind, live);
      // This fails only on a closed connection, which the session reports.
      this.#turns = this.#turns.then(() => send(sender, live ?? null)).catch(() => undefined);
    }
  }

  async #open(tracks: MediaStreamTrack[]): Promise<void> {
    this.#isBusy = true;
    const onState = (_: string, error?: CallError): void => {
      if (error) this.#lose(error);
      changed();
    };
    try {
      this.#session = await publish(address("whip"), new MediaStream(tracks), { token: state.token, onState });
      [this.#isBusy, this.#turns] = [false, Promise.resolve()];
      for (const track of tracks) this.#sent.set(track.kind, track);
    } catch (error) {
      this.#lose(error);
    }
    changed();
  }

  #close(): void {
    void this.#session?.close();
    this.#session = undefined;
    this.#sent.clear();
  }

  /** What was live is tried again until the server says no. */
  #lose(error: unknown): void {
    this.#close();
    const isFinal = isRefusal(error) || (!(error instanceof RequestError) && FINAL.includes((error as CallError).code));
    this.#isBusy = this.#wasLive && !isFinal;
    if (!this.#isBusy) {
      this.#giveUp(explain(error));
      return;
    }
    setTimeout(() => {
      this.#isBusy = false;
      changed();
    }, RETRY_MS);
  }

  #giveUp(reason: string): void {
    if (state.use === "broadcast") [state.use, state.broadcastError] = ["nothing", reason];
    changed();
  }
}
