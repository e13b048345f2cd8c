import { camera, type Kind, microphone } from "../../src/index.js";
import { explain } from "../../src/player/words.js";
import { recall, remember } from "../memory.js";
import { notify } from "../notices.js";
import { changed } from "../page.js";

/** Names one device; empty for the system's choice. */
type Choice = Pick<MediaTrackConstraints, "deviceId" | "facingMode">;

/** The only owner of the camera or the microphone. Whatever sends it uses `live`, so off means off for all. */
export class Capture {
  readonly kind: Kind;
  /** What the guest wants, which is not yet so while the browser asks for permission. */
  isOn: boolean;
  isOpening = false;

  #track: MediaStreamTrack | undefined;
  #choice: Choice;
  #isInUse = false;
  #staysOpen = false;

  constructor(readonly name: "microphone" | "camera") {
    this.kind = name === "camera" ? "video" : "audio";
    this.isOn = recall(`${name}.off`) === "";
    this.#choice = this.remembered ? { deviceId: { exact: this.remembered } } : {};
  }

  /** The track that may be sent. */
  get live(): MediaStreamTrack | undefined {
    return this.isOn ? this.#track : undefined;
  }

  /** The id of the device that the guest picked, which may be unplugged now. */
  get remembered(): string {
    return recall(this.name);
  }

  get settings(): MediaTrackSettings {
    return this.#track?.getSettings() ?? {};
  }

  /** The device is open only while it is on and in use. With `staysOpen` it stays so when turned off. */
  use(isInUse: boolean, staysOpen: boolean): void {
    [this.#isInUse, this.#staysOpen] = [isInUse, staysOpen];
    this.#align();
  }

  /** The guest's own switch. */
  toggle(): void {
    remember(`${this.name}.off`, this.isOn ? "yes" : "");
    this.turn(!this.isOn);
  }

  turn(isOn: boolean): void {
    if (isOn === this.isOn) return;
    this.isOn = isOn;
    this.#align();
    changed();
  }

  pick(deviceId: string): void {
    remember(this.name, deviceId);
    this.#reopen(deviceId ? { deviceId: { exact: deviceId } } : {});
  }

  /** Between a phone's front and back. */
  flip(): void {
    this.#reopen({ facingMode: { exact: this.settings.facingMode === "environment" ? "user" : "environment" } });
  }

  /** The old one goes first, since a phone cannot have two open. */
  #reopen(choice: Choice): void {
    this.#choice = choice;
    this.#release();
    this.#align();
  }

  #release(): void {
    if (!this.#track) return;
    this.#track.stop();
    this.#track = undefined;
    changed();
  }

  #align(): void {
    if (!this.#isInUse || !(this.isOn || this.#staysOpen)) this.#release();
    else if (this.isOn && !this.#track && !this.isOpening) void this.#open();
  }

  async #open(): Promise<void> {
    const [choice, open] = [this.#choice, this.name === "camera" ? camera : microphone];
    this.isOpening = true;
    changed();
    try {
      const track = await open(choice).catch((error: unknown) => {
        const isGone = ["OverconstrainedError", "NotFoundError"].includes(
          ((error as Error).cause as Error | undefined)?.name ?? "",
        );
        if (isGone && Object.keys(choice).length > 0) return open();
        throw error;
      });
      track.addEventListener("ended", () => void this.#recover(track));
      this.#track = track;
      // A prompt can stay open for minutes, so all that was wanted is looked at again.
      if (choice !== this.#choice) this.#release();
    } catch (error) {
      if (this.#isInUse && this.isOn) {
        this.isOn = false;
        notify(explain(error));
      }
    }
    this.isOpening = false;
    this.#align();
    changed();
  }

  /** A track ends when its device is unplugged, and when the permission is taken back. */
  async #recover(track: MediaStreamTrack): Promise<void> {
    if (track !== this.#track) return;
    const wasOn = this.isOn;
    this.#release();
    this.turn(false);
    const permission = await navigator.permissions.query({ name: this.name }).catch(() => undefined);
    if (permission && permission.state !== "granted") {
      notify(`Your browser no longer lets this page use the ${this.name}, so it is off.`);
      return;
    }
    const devices = await navigator.mediaDevices.enumerateDevices();
    const hasOther = devices.some(({ kind, label }) => kind === `${this.kind}input` && label !== track.label);
    notify(`The ${this.name} “${track.label}” was disconnected${hasOther ? ", so another takes its place" : ""}.`);
    this.#choice = {};
    if (wasOn && hasOther) this.turn(true);
  }
}
