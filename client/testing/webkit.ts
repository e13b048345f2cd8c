// WebKitGTK, through its WebDriver server and on a display of its own. Like an iPhone it has ManagedMediaSource.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { type AddressInfo, createServer } from "node:net";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";

import type { Launched, Setup } from "./tab.js";

async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

export async function launch({ executablePath, probe }: Setup): Promise<Launched> {
  const display = spawn("Xvfb", ["-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1280x900x24"], {
    stdio: ["ignore", "pipe", "ignore"],
  });
  const [number] = (await once(display.stdout, "data")) as [Buffer];
  const port = await freePort();
  const env = { ...process.env, DISPLAY: `:${number.toString().trim()}`, NO_AT_BRIDGE: "1" };
  const driver = spawn(executablePath, [`--port=${port}`, "--host=127.0.0.1"], {
    env,
    stdio: ["ignore", "ignore", "inherit"],
  });
  process.on("exit", () => [driver.kill(), display.kill()]);

  async function ask(method: string, path: string, body?: unknown): Promise<unknown> {
    const reply = await fetch(`http://127.0.0.1:${port}${path}`, { method, body: body ? JSON.stringify(body) : null });
    const { value } = (await reply.json()) as { value: unknown };
    if (!reply.ok) throw new Error(JSON.stringify(value));
    return value;
  }
  while (!(await ask("GET", "/status").catch(() => false))) {
    if (driver.exitCode !== null) throw new Error("WebKit's driver has ended");
    await sleep(50);
  }
  const { sessionId } = (await ask("POST", "/session", { capabilities: {} })) as { sessionId: string };
  const session = `/session/${sessionId}`;
  const evaluate = (script: string): Promise<unknown> =>
    ask("POST", `${session}/execute/sync`, { script: `return (${script})`, args: [] });
  const unsupported = (): Promise<void> => Promise.reject(new Error("WebKit's driver is used only to watch"));

  return {
    // It has one page, which each call replaces.
    async open(url) {
      await ask("POST", `${session}/url`, { url });
      // An iPhone has no other Media Source.
      await ask("POST", `${session}/execute/sync`, { script: `delete window.MediaSource; ${probe}`, args: [] });
      return {
        evaluate,
        click: unsupported,
        fill: unsupported,
        press: unsupported,
        resize: unsupported,
        screenshot: async (path) => writeFile(path, String(await ask("GET", `${session}/screenshot`)), "base64"),
        close: unsupported,
      };
    },
    close: () => ask("DELETE", session),
  };
}
