import { type Call, CallError, camera, microphone, type Publication, screen } from "../../src/index.js";
import { element } from "../page.js";

export type Source = "microphone" | "camera" | "screen";

const SOURCES: Source[] = ["microphone", "camera", "screen"];

/** The buttons that switch the microphone, the camera and the screen share. */
export class Controls {
  readonly #busy = new Set<Source>();
  readonly #call: Call;
  readonly #onChange: () => void;
  readonly #onError: (error: unknown) => void;

  constructor(call: Call, onChange: () => void, onError: (error: unknown) => void) {
    this.#call = call;
    this.#onChange = onChange;
    this.#onError = onError;
    for (const source of SOURCES) element(source, HTMLButtonElement).onclick = () => void this.toggle(source);
    // Phones cannot share their screen.
    element("screen", HTMLButtonElement).hidden = isSecureContext && !("getDisplayMedia" in navigator.mediaDevices);
    call.on("rights", this.#show);
    call.on("unpublished", this.#show);
    this.#show();
  }

  async toggle(source: Source): Promise<void> {
    this.#busy.add(source);
    this.#show();
    await (source === "screen" ? this.#toggleScreen() : this.#toggleDevice(source)).catch((error: unknown) => {
      if (!(error instanceof CallError && error.code === "left")) this.#onError(error);
    });
    this.#busy.delete(source);
    this.#show();
  }

  #publicationsOf(source: Source): Publication[] {
    const sourceOf = ({ stream, kind }: Publication): Source =>
      stream === "screen" ? "screen" : kind === "audio" ? "microphone" : "camera";
    return this.#call.publications.filter((publication) => sourceOf(publication) === source);
  }

  async #toggleDevice(source: "microphone" | "camera"): Promise<void> {
    const open = source === "camera" ? camera : microphone;
    const [publication] = this.#publicationsOf(source);
    if (!publication) {
      await this.#call.publish(await open());
      return;
    }
    if (publication.muted && publication.track.readyState === "ended") await publication.replaceTrack(await open());
    await publication.setMuted(!publication.muted);
    // Releasing the camera puts its light out. The microphone stays open, so that the first word is not lost.
    if (publication.muted && source === "camera") publication.track.stop();
  }

  async #toggleScreen(): Promise<void> {
    const shared = this.#publicationsOf("screen");
    for (const publication of shared) publication.unpublish();
    if (shared.length > 0) return;
    await Promise.all((await screen()).map((track) => this.#call.publish(track, { stream: "screen" })));
  }

  readonly #show = (): void => {
    if (["left", "failed"].includes(this.#call.state)) return;
    for (const source of SOURCES) {
      const button = element(source, HTMLButtonElement);
      const isOn = this.#publicationsOf(source).some(({ muted }) => !muted);
      button.ariaPressed = String(isOn);
      button.disabled = this.#busy.has(source) || (!isOn && !this.#call.rights.publish);
    }
    this.#onChange();
  };
}
