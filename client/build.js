// Builds the room page into the server's assets. With --check, fails if those are out of date instead.
import { readFile, writeFile } from "node:fs/promises";
import { relative } from "node:path";
import process from "node:process";

import { build } from "esbuild";

const { outputFiles } = await build({
  entryPoints: ["room/room.html", "room/room.css", "room/room.ts"],
  loader: { ".html": "copy" },
  outdir: "../server/assets",
  bundle: true,
  // hls.js is most of the weight, so only those who watch over HLS load it.
  splitting: true,
  chunkNames: "[name]",
  format: "esm",
  target: "es2022",
  minify: true,
  write: false,
});

for (const { path, text } of outputFiles) {
  if (!process.argv.includes("--check")) {
    await writeFile(path, text);
  } else if (text !== (await readFile(path, "utf8").catch(() => ""))) {
    process.stderr.write(`${relative("..", path)} is out of date: run \`make client\`\n`);
    process.exitCode = 1;
  }
}
