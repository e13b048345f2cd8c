import type { Call, Publication } from "../../src/index.js";
import { explain } from "../../src/player/words.js";
import type { Capture } from "../devices/capture.js";
import { notify } from "../notices.js";
import { changed } from "../page.js";

/** Sends a device to the call while it is on and the host allows it. */
export class Sender {
  #source: MediaStreamTrack | undefined;
  /** The call stops what it is given, so it gets a clone. */
  #clone: MediaStreamTrack | undefined;
  #publication: Publication | undefined;
  #turns: Promise<unknown> = Promise.resolve();

  constructor(
    readonly call: Call,
    readonly capture: Capture,
  ) {}

  get isAllowed(): boolean {
    return this.call.rights.publish && !this.call.rights.muted.includes(this.capture.kind);
  }

  /** False means that nothing can leave: the call then has no track that is live. */
  get isSending(): boolean {
    return this.#clone?.readyState === "live";
  }

  align(): void {
    // It stays off when the host lifts a mute, so that nobody is heard by surprise.
    if (!this.isAllowed) this.capture.turn(false);
    const source = this.capture.live;
    if (source === this.#source) return;
    this.stop();
    const clone = (this.#clone = (this.#source = source)?.clone());
    this.#turns = this.#turns
      .then(() => (clone === this.#clone ? this.#send(clone) : undefined))
      .catch((error: unknown) => {
        if (clone?.readyState === "ended" && clone !== this.#clone) return;
        if (!["left", "failed"].includes(this.call.state)) notify(explain(error));
        this.capture.turn(false);
      })
      .finally(changed);
  }

  /** Takes effect at once, however long the server takes to hear of it. */
  stop(): void {
    this.#clone?.stop();
    this.#clone = undefined;
  }

  async #send(track: MediaStreamTrack | undefined): Promise<void> {
    // An unplugged device ends its publication.
    const publication = this.call.publications.find((each) => each === this.#publication);
    if (!publication) {
      this.#publication = track && (await this.call.publish(track));
      return;
    }
    if (track) await publication.replaceTrack(track);
    await publication.setMuted(!track);
  }
}
