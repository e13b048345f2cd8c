/** The microphone's level. */

import { element, onChange } from "../page.js";
import { microphone } from "../state.js";

const QUIETEST_DB = -60;
/** A peak fades over about half a second, so that the eye catches it. */
const FALL = 0.88;

export function showLevel(): void {
  const meter = element("level", HTMLMeterElement);
  let metered: MediaStreamTrack | undefined;
  let stop = (): void => undefined;
  onChange(() => {
    if (microphone.live === metered) return;
    stop();
    [metered, meter.value] = [microphone.live, 0];
    if (!metered) return;
    const context = new AudioContext();
    const analyser = new AnalyserNode(context, { fftSize: 4096 });
    const samples = new Float32Array(analyser.fftSize);
    context.createMediaStreamSource(new MediaStream([metered])).connect(analyser);
    const timer = setInterval(() => {
      if (meter.offsetParent === null) return;
      analyser.getFloatTimeDomainData(samples);
      const decibels = 20 * Math.log10(samples.reduce((peak, sample) => Math.max(peak, Math.abs(sample)), 1e-6));
      meter.value = Math.max(1 - decibels / QUIETEST_DB, FALL * meter.value);
    }, 70);
    stop = () => {
      clearInterval(timer);
      if (context.state !== "closed") void context.close();
    };
  });
}
