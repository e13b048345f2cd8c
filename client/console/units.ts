/** Figures as people read them. What is not known is a dash. */

export type Unit = (value: number | null | undefined) => string;

function unit(say: (value: number) => string): Unit {
  return (value) => (typeof value === "number" ? say(value) : "–");
}

export const percent = unit((share) => `${(share * 100).toFixed(1)}%`);
export const milliseconds = unit((seconds) => `${(seconds * 1000).toFixed(seconds < 0.01 ? 1 : 0)} ms`);
export const bitrate = unit((bits) => (bits < 1e6 ? `${(bits / 1e3).toFixed(0)} kbit/s` : `${(bits / 1e6).toFixed(1)} Mbit/s`));
export const pictureHeight = unit((pixels) => (pixels > 0 ? `${pixels}p` : "none"));
export const duration = unit((seconds) => {
  if (seconds < 120) return `${seconds.toFixed(0)} s`;
  return seconds < 7200 ? `${(seconds / 60).toFixed(0)} min` : `${(seconds / 3600).toFixed(1)} h`;
});

export function count(number: number, noun: string): string {
  return `${number} ${noun}${number === 1 ? "" : "s"}`;
}

export function moment(date: string | number): string {
  return new Date(date).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });
}
