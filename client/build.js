// Builds the room page, the player and the console into the server's assets. With --check, fails if those are out of date instead.
import { readFile, writeFile } from "node:fs/promises";
import { relative } from "node:path";
import process from "node:process";

import { build } from "esbuild";

/**
 * hls.js is most of the weight, so it is a file of its own that is loaded when it is needed.
 * @type {import("esbuild").Plugin}
 */
const hlsApart = {
  name: "hls-apart",
  setup(builder) {
    builder.onResolve({ filter: /^hls\.js$/ }, ({ kind }) => (kind === "dynamic-import" ? { path: "./hls.js", external: true } : null));
  },
};

const { outputFiles } = await build({
  entryPoints: [
    ...["room/room", "frame/frame", "console/console"].flatMap((page) => [`${page}.html`, `${page}.css`, `${page}.ts`]).map((file) => ({ in: file, out: file.split(/[/.]/)[1] ?? "" })),
    { in: "src/player/index.ts", out: "player" },
    { in: "frame/hls.ts", out: "hls" },
  ],
  loader: { ".html": "copy" },
  outdir: "../server/assets",
  bundle: true,
  plugins: [hlsApart],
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
