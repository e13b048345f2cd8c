/** The lists of cameras, microphones and speakers, which follow what is plugged in. */

import { recall, remember } from "../memory.js";
import { notify } from "../notices.js";
import { changed, element, onChange } from "../page.js";
import { camera, captures, microphone, state } from "../state.js";

const LISTS = { audioinput: "microphone-list", videoinput: "camera-list", audiooutput: "speaker-list" };

/** Browsers name devices only once the page has been allowed one. */
let devices: MediaDeviceInfo[] = [];

export function hasSeveralCameras(): boolean {
  return devices.filter(({ kind }) => kind === "videoinput").length > 1;
}

async function look(): Promise<void> {
  // Chromium lists the system's choice a second time, under these ids.
  const isReal = ({ deviceId }: MediaDeviceInfo): boolean => !["", "default", "communications"].includes(deviceId);
  devices = (await navigator.mediaDevices.enumerateDevices()).filter(isReal);
  changed();
}

async function followPlugs(): Promise<void> {
  const before = devices;
  await look();
  const missingFrom = (list: MediaDeviceInfo[]) => (one: MediaDeviceInfo) =>
    !list.some(({ deviceId }) => deviceId === one.deviceId);
  if (state.use === "nothing") return;
  for (const { deviceId, label } of devices.filter(missingFrom(before))) {
    captures.find(({ remembered }) => remembered === deviceId)?.pick(deviceId);
    notify(`“${label}” is connected.`);
  }
  const gone = before.filter(missingFrom(devices)).find(({ deviceId }) => deviceId === state.speaker);
  if (gone) notify(`The speaker “${gone.label}” was disconnected, so the system's takes its place.`);
}

function fill(kind: MediaDeviceKind, chosen: string): void {
  const list = element(LISTS[kind], HTMLSelectElement);
  const options = devices
    .filter((device) => device.kind === kind)
    .map(({ label, deviceId }) => new Option(label, deviceId));
  options.unshift(new Option("System default", ""));
  const ids = (all: HTMLOptionElement[]): string => all.map(({ value, text }) => value + text).join();
  if (ids(options) !== ids([...list.options])) list.replaceChildren(...options);
  const value = options.some(({ value }) => value === chosen) ? chosen : "";
  if (list.value !== value) list.value = value;
  const isOffered =
    kind === "audiooutput" ? "setSinkId" in HTMLMediaElement.prototype && options.length > 1 : state.use !== "nothing";
  if (list.parentElement) list.parentElement.hidden = !isOffered;
}

export function offerDevices(): void {
  if (!isSecureContext) return;
  for (const capture of captures) {
    const list = element(`${capture.name}-list`, HTMLSelectElement);
    list.onchange = () => {
      capture.pick(list.value);
    };
  }
  const speakers = element(LISTS.audiooutput, HTMLSelectElement);
  speakers.onchange = () => {
    remember("speaker", speakers.value);
    changed();
  };
  navigator.mediaDevices.addEventListener("devicechange", () => void followPlugs());

  let open: unknown[] = [];
  onChange(() => {
    const now = captures.map(({ live }) => live);
    if (now.some((track, index) => track && track !== open[index])) void look();
    open = now;
    state.speaker =
      devices.find(({ kind, deviceId }) => kind === "audiooutput" && deviceId === recall("speaker"))?.deviceId ?? "";
    fill("audioinput", microphone.settings.deviceId ?? microphone.remembered);
    fill("videoinput", camera.settings.deviceId ?? camera.remembered);
    fill("audiooutput", state.speaker);
  });
  void look();
}

/** Has an element play through the speaker that the guest picked. */
export function useSpeaker(player: HTMLMediaElement): void {
  if ("setSinkId" in player && player.sinkId !== state.speaker) player.setSinkId(state.speaker).catch(() => undefined);
}
