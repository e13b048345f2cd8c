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
        log(error.stack ?? error.message);
      });
      await page.goto(url);
      return {
        evaluate: (script) => page.evaluate(script),
        click: (selector) => page.click(selector),
        fill: (selector, text) => page.fill(selector, text),
        async screenshot(path, width) {
          await page.setViewportSize({ width, height: 800 });
          await page.screenshot({ path, fullPage: true });
        },
        close: () => page.close({ runBeforeUnload: true }),
      };
    },
    close: () => browser.close(),
  };
}
