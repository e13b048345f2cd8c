import { chromium } from "playwright-core";

import type { Launched, Setup } from "./tab.js";

const FLAGS = [
  "--allow-loopback-in-peer-connection",
  "--autoplay-policy=no-user-gesture-required",
  "--use-fake-device-for-media-stream",
  "--use-fake-ui-for-media-stream",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--disable-quic",
  "--enable-precise-memory-info",
  "--js-flags=--expose-gc",
  // Otherwise Chromium announces its addresses to the local network by multicast.
  "--disable-features=WebRtcHideLocalIpsWithMdns",
];

export async function launch({ executablePath, probe }: Setup): Promise<Launched> {
  const browser = await chromium.launch({ executablePath, args: FLAGS });
  const context = await browser.newContext();
  await context.addInitScript(probe);
  return {
    async open(url, log) {
      const page = await context.newPage();
      page.on("console", (message) => {
        log(message.text());
      });
      page.on("pageerror", (error) => {
        log(error.stack || error.message);
      });
      await page.goto(url);
      return {
        evaluate: (script) =>
          page.evaluate(script).catch((error: unknown) => {
            // The page has gone to another address meanwhile.
            if (!String(error).includes("context was destroyed")) throw error;
            return page.evaluate(script);
          }),
        async click(selector) {
          // Only the tab in front may fill the screen.
          await page.bringToFront();
          await page.click(selector);
        },
        fill: (selector, text) => page.fill(selector, text),
        press: (key) => page.keyboard.press(key),
        resize: (width, height) => page.setViewportSize({ width, height }),
        screenshot: (path) => page.screenshot({ path }),
        close: () => page.close({ runBeforeUnload: true }),
      };
    },
    close: () => browser.close(),
  };
}
