import { type Call, type Publication, screen } from "../../src/index.js";
import { explain } from "../../src/player/words.js";
import { hasSeveralCameras } from "../devices/picker.js";
import { notify } from "../notices.js";
import { changed, element, reveal } from "../page.js";
import { camera, captures } from "../state.js";
import { Sender } from "./sender.js";

/** A disabled button would lose the keyboard's focus, so it only says that it is. */
function showButton(id: string, isPressed: boolean, isAllowed: boolean, isBusy: boolean): void {
  const states = { ariaPressed: String(isPressed), ariaDisabled: String(!isAllowed), ariaBusy: String(isBusy) };
  Object.assign(element(id, HTMLButtonElement), states);
}

/** Closing the picker gives the same error as a refusal by the system, but for its words. */
function isCancelled(error: unknown): boolean {
  const cause = (error as Error).cause;
  return (
    cause instanceof DOMException &&
    ["NotAllowedError", "AbortError"].includes(cause.name) &&
    !/system|policy/i.test(cause.message)
  );
}

/** The buttons that switch the microphone, the camera and the screen share. */
export class Controls {
  readonly #senders: Sender[];
  readonly #call: Call;
  #isPicking = false;

  constructor(call: Call) {
    this.#call = call;
    this.#senders = captures.map((capture) => new Sender(call, capture));
    for (const sender of this.#senders) {
      element(sender.capture.name, HTMLButtonElement).onclick = () => {
        if (sender.isAllowed) sender.capture.toggle();
      };
    }
    element("screen", HTMLButtonElement).onclick = () => void this.#toggleShare();
    element("flip", HTMLButtonElement).onclick = camera.flip.bind(camera);
    element("settings-toggle", HTMLButtonElement).onclick = () => {
      element("settings", HTMLDialogElement).showModal();
    };
  }

  get #shared(): Publication[] {
    return this.#call.publications.filter(({ stream }) => stream === "screen");
  }

  get #mayShare(): boolean {
    return this.#call.rights.publish && !this.#call.rights.muted.includes("video");
  }

  show(): void {
    for (const sender of this.#senders) {
      sender.align();
      const { name, isOn, isOpening } = sender.capture;
      showButton(name, sender.isSending, sender.isAllowed, isOn && isOpening);
    }
    if (!this.#mayShare) for (const publication of this.#shared) publication.unpublish();
    showButton("screen", this.#shared.length > 0, this.#mayShare, this.#isPicking);

    const { publish, message } = this.#call.rights;
    const canSend = publish && isSecureContext;
    for (const id of ["microphone", "camera"]) reveal(id, canSend);
    // Phones cannot share their screen.
    reveal("screen", canSend && "getDisplayMedia" in navigator.mediaDevices);
    if (!camera.isOpening)
      reveal("flip", ["user", "environment"].includes(camera.settings.facingMode ?? "") && hasSeveralCameras());
    reveal("say", message);
  }

  close(): void {
    for (const sender of this.#senders) sender.stop();
  }

  async #toggleShare(): Promise<void> {
    const shared = this.#shared;
    for (const publication of shared) publication.unpublish();
    if (shared.length === 0 && !this.#isPicking && this.#mayShare) await this.#share();
  }

  async #share(): Promise<void> {
    this.#isPicking = true;
    changed();
    try {
      const publishing = (await screen()).map((track) => this.#call.publish(track, { stream: "screen" }));
      this.#isPicking = false;
      changed();
      await Promise.all(publishing);
    } catch (error) {
      if (!isCancelled(error) && this.#mayShare && this.#call.state !== "left") notify(explain(error));
    }
    this.#isPicking = false;
    changed();
  }
}
