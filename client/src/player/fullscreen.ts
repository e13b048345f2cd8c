/** An iPhone gives the full screen only to a video, in its own player. */
type PhoneVideo = HTMLVideoElement & { webkitEnterFullscreen?: () => void };

export function canFillScreen(video: PhoneVideo): boolean {
  return document.fullscreenEnabled || video.webkitEnterFullscreen !== undefined;
}

export function toggleFullScreen(frame: HTMLElement, video: PhoneVideo): void {
  if (!document.fullscreenEnabled) video.webkitEnterFullscreen?.();
  else if (frame.matches(":fullscreen")) void document.exitFullscreen();
  else void frame.requestFullscreen();
}
