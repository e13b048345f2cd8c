import { portrait, tone } from "./portrait.js";

interface Device {
  kind: MediaDeviceKind;
  label: string;
  /** A camera's colour, or a microphone's pitch. */
  signal?: [number, number, number] | number;
  facingMode?: string;
}

function exact(constraint: ConstrainDOMString | undefined): unknown {
  return (constraint as ConstrainDOMStringParameters | undefined)?.exact;
}

/** Cameras and microphones that a test can plug in, unplug and forbid, in place of the browser's. */
export class Devices {
  list: Device[] = [
    { kind: "videoinput", label: "Front camera", signal: [40, 160, 60], facingMode: "user" },
    { kind: "videoinput", label: "Back camera", signal: [40, 60, 200], facingMode: "environment" },
    { kind: "audioinput", label: "Built-in microphone", signal: 440 },
    { kind: "audiooutput", label: "Headphones" },
  ];
  /** `camera`, `microphone` or `screen`. */
  readonly denied = new Set<string>();
  /** How many times the page has asked for one. */
  requests = 0;

  readonly #tracks = new Map<MediaStreamTrack, Device>();
  #prompt = Promise.resolve();
  #audio: AudioContext | undefined;

  /** Closes the permission prompt. */
  allow = (): void => undefined;

  install(): void {
    const tracks = this.#tracks;
    const clone = Object.getOwnPropertyDescriptor(MediaStreamTrack.prototype, "clone")?.value as () => MediaStreamTrack;
    const dress = this.#dress.bind(this);
    MediaStreamTrack.prototype.clone = function () {
      const device = tracks.get(this);
      return device ? dress(clone.call(this), device) : clone.call(this);
    };
    Object.assign(navigator.mediaDevices, {
      enumerateDevices: () => Promise.resolve(this.list.map(({ kind, label }) => ({ kind, label, deviceId: label }))),
      getUserMedia: ({ video, audio }: MediaStreamConstraints) =>
        this.#open(video ? "camera" : "microphone", (video || audio) as MediaTrackConstraints),
      getDisplayMedia: async () => {
        await this.#ask("screen");
        return new MediaStream([portrait(480, [40, 60, 120], false)]);
      },
    });
    Object.assign(navigator.permissions, {
      query: ({ name }: PermissionDescriptor) =>
        Promise.resolve({ state: this.denied.has(name) ? "denied" : "granted" }),
    });
    let sinkId = "";
    Object.defineProperties(HTMLMediaElement.prototype, {
      sinkId: { get: () => sinkId },
      setSinkId: { value: (id: string) => Promise.resolve(void (sinkId = id)) },
    });
  }

  /** The labels of the devices that are open. */
  get open(): string[] {
    return [
      ...new Set([...this.#tracks].flatMap(([{ readyState }, { label }]) => (readyState === "live" ? label : []))),
    ].sort();
  }

  /** Keeps the permission prompt open until `allow`. */
  prompt(): void {
    this.#prompt = new Promise((resolve) => (this.allow = resolve));
  }

  plug(device: Device): void {
    this.list.push(device);
    navigator.mediaDevices.dispatchEvent(new Event("devicechange"));
  }

  unplug(label: string): void {
    this.list = this.list.filter((device) => device.label !== label);
    this.#end((device) => device.label === label);
    navigator.mediaDevices.dispatchEvent(new Event("devicechange"));
  }

  revoke(name: string): void {
    this.denied.add(name);
    this.#end(({ kind }) => (kind === "videoinput") === (name === "camera"));
  }

  #end(isLost: (device: Device) => boolean): void {
    const lost = [...this.#tracks].filter(([{ readyState }, device]) => readyState === "live" && isLost(device));
    for (const [track] of lost) track.stop();
    for (const [track] of lost) track.dispatchEvent(new Event("ended"));
  }

  async #ask(name: string): Promise<void> {
    this.requests++;
    await this.#prompt;
    if (this.denied.has(name)) throw new DOMException("Permission denied", "NotAllowedError");
  }

  async #open(name: string, { deviceId, facingMode }: MediaTrackConstraints): Promise<MediaStream> {
    await this.#ask(name);
    const ofKind = this.list.filter(({ kind }) => kind === (name === "camera" ? "videoinput" : "audioinput"));
    const device = ofKind.find(
      (it) => it.label === (exact(deviceId) ?? it.label) && it.facingMode === (exact(facingMode) ?? it.facingMode),
    );
    if (!device?.signal) throw new DOMException("", ofKind.length > 0 ? "OverconstrainedError" : "NotFoundError");
    const { signal } = device;
    const track =
      typeof signal === "number" ? tone((this.#audio ??= new AudioContext()), signal) : portrait(480, signal, false);
    return new MediaStream([this.#dress(track, device)]);
  }

  #dress(track: MediaStreamTrack, device: Device): MediaStreamTrack {
    const settings = track.getSettings.bind(track);
    this.#tracks.set(track, device);
    return Object.defineProperties(track, {
      label: { value: device.label },
      getSettings: { value: () => ({ ...settings(), deviceId: device.label, facingMode: device.facingMode }) },
    });
  }
}
