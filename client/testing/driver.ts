// Drives Chromium for the Rust tests: one JSON request per line in, one JSON reply per line out.
// CHROMIUM is the path of the browser, and PROBE that of the bundled script that every page gets.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import process from "node:process";
import { createInterface } from "node:readline";

import { chromium, type Page } from "playwright-core";

type Request =
  | { do: "open"; url: string | null }
  | { do: "eval"; page: number; script: string }
  | { do: "click"; page: number; selector: string }
  | { do: "fill"; page: number; selector: string; text: string }
  | { do: "screenshot"; page: number; path: string; width: number }
  | { do: "close"; page: number };

const { CHROMIUM: executablePath = "", PROBE: probe = "" } = process.env;

const browser = await chromium.launch({
  executablePath,
  args: [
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
  ],
});
const context = await browser.newContext();
await context.addInitScript({ path: probe });

// Blank pages get an origin of their own, so that their requests are cross-origin as an application's are.
const blank = createServer((_, reply) => reply.setHeader("Content-Type", "text/html").end("<!doctype html><body>"));
await once(blank.listen(0, "127.0.0.1"), "listening");

const pages: Page[] = [];

async function open(url: string | null): Promise<number> {
  const page = await context.newPage();
  const number = pages.push(page) - 1;
  const log = (text: string): boolean => process.stderr.write(`page ${number}: ${text}\n`);
  page.on("console", (message) => log(message.text()));
  page.on("pageerror", (error) => log(error.stack ?? error.message));
  await page.goto(url ?? `http://127.0.0.1:${(blank.address() as AddressInfo).port}/`);
  return number;
}

async function carryOut(request: Request): Promise<unknown> {
  if (request.do === "open") return open(request.url);
  const page = pages[request.page];
  if (!page) throw new Error(`there is no page ${request.page}`);
  switch (request.do) {
    case "eval":
      return page.evaluate(request.script);
    case "click":
      return page.click(request.selector);
    case "fill":
      return page.fill(request.selector, request.text);
    case "screenshot":
      await page.setViewportSize({ width: request.width, height: 800 });
      await page.screenshot({ path: request.path, fullPage: true });
      return null;
    case "close":
      return page.close({ runBeforeUnload: true });
  }
}

for await (const line of createInterface({ input: process.stdin })) {
  const reply = await carryOut(JSON.parse(line) as Request).then(
    (value) => ({ Ok: value ?? null }),
    (error: unknown) => ({ Err: String(error) }),
  );
  process.stdout.write(`${JSON.stringify(reply)}\n`);
}
await browser.close();
process.exit();
