import { type KeyInput, launch as launchBrowser } from "puppeteer-core";

import type { Launched, Setup } from "./tab.js";

const DEVICES = {
  "media.autoplay.default": 0,
  "media.navigator.permission.disabled": true,
  "media.navigator.streams.fake": true,
  "permissions.default.camera": 1,
  "permissions.default.microphone": 1,
};

const ON_LOOPBACK = {
  "media.peerconnection.ice.loopback": true,
  // Otherwise Firefox announces its addresses to the local network by multicast.
  "media.peerconnection.ice.obfuscate_host_addresses": false,
};

/** Whatever Firefox would still fetch for itself goes to a proxy that forwards nothing. Loopback is exempt. */
function offline(deadEnd: number): Record<string, unknown> {
  return {
    "app.normandy.enabled": false,
    "browser.region.network.url": "",
    "dom.push.connection.enabled": false,
    "media.gmp-gmpopenh264.enabled": false,
    "media.gmp-manager.updateEnabled": false,
    "network.captive-portal-service.enabled": false,
    "network.connectivity-service.enabled": false,
    "network.dns.disablePrefetch": true,
    "network.dns.forceResolve": "127.0.0.1",
    "network.dns.native_https_query": false,
    "network.trr.mode": 5,
    "network.proxy.type": 1,
    "network.proxy.allow_bypass": false,
    "network.proxy.failover_direct": false,
    "network.proxy.http": "127.0.0.1",
    "network.proxy.http_port": deadEnd,
    "network.proxy.ssl": "127.0.0.1",
    "network.proxy.ssl_port": deadEnd,
    "toolkit.telemetry.enabled": false,
  };
}

export async function launch({ executablePath, probe, deadEnd, isStock, profile }: Setup): Promise<Launched> {
  const settings = profile
    ? { userDataDir: profile, extraPrefsFirefox: DEVICES }
    : { extraPrefsFirefox: { ...(isStock ? {} : { ...DEVICES, ...ON_LOOPBACK }), ...offline(deadEnd) } };
  const browser = await launchBrowser({ browser: "firefox", executablePath, ...settings, timeout: 60_000 });
  return {
    async open(url, log) {
      const page = await browser.newPage();
      page.on("console", (message) => {
        log(message.text());
      });
      page.on("pageerror", (error) => {
        log(String(error));
      });
      await page.goto(url);
      await page.evaluate(probe);
      return {
        evaluate: (script) => page.evaluate(script),
        click: (selector) => page.click(`pierce/${selector}`),
        fill: (selector, text) => page.type(selector, text),
        press: (key) => page.keyboard.press(key as KeyInput),
        resize: (width, height) => page.setViewport({ width, height }),
        screenshot: (path) => page.screenshot({ path }),
        close: () => page.close(),
      };
    },
    close: () => browser.close(),
  };
}
