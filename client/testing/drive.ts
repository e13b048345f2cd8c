// Drives a browser for the Rust tests: one JSON request per line in, one JSON reply per line out.
// ENGINE is chromium, firefox, stock-firefox or webkit, EXECUTABLE its path, and PROBE that of the bundled script that
// every page gets.
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import process from "node:process";
import { createInterface } from "node:readline";

import type { Tab } from "./tab.js";

type Request =
  | { do: "open"; url: string | null }
  | { do: "eval"; page: number; script: string }
  | { do: "click"; page: number; selector: string }
  | { do: "fill"; page: number; selector: string; text: string }
  | { do: "press"; page: number; key: string }
  | { do: "resize"; page: number; width: number; height: number }
  | { do: "screenshot"; page: number; path: string }
  | { do: "close"; page: number };

const { ENGINE: engine, EXECUTABLE: executablePath = "", PROBE: probe = "" } = process.env;

// Blank pages get an origin of their own, so that their requests are cross-origin as an application's are.
const blank = createServer((_, reply) => reply.setHeader("Content-Type", "text/html").end("<!doctype html><body>"));
await once(blank.listen(0, "127.0.0.1"), "listening");
const { port } = blank.address() as AddressInfo;

const { launch } = await (engine === "chromium"
  ? import("./chromium.js")
  : engine === "webkit"
    ? import("./webkit.js")
    : import("./firefox.js"));
const browser = await launch({
  executablePath,
  probe: await readFile(probe, "utf8"),
  deadEnd: port,
  isStock: engine === "stock-firefox",
  profile: process.env.PROFILE,
});
const pages: Tab[] = [];

async function open(url: string | null): Promise<number> {
  const label = `${engine ?? ""} page ${pages.length}`;
  const log = (text: string): boolean => process.stderr.write(`${label}: ${text}\n`);
  return pages.push(await browser.open(url ?? `http://127.0.0.1:${port}/`, log)) - 1;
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
    case "press":
      return page.press(request.key);
    case "resize":
      return page.resize(request.width, request.height);
    case "screenshot":
      return page.screenshot(request.path);
    case "close":
      return page.close();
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
