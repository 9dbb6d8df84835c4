/** The gate as a real process, spoken to in raw lines. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import { afterAll } from "vitest";
import { open } from "../../services/library/index.ts";
import { cleanEnv, main, root, scratch } from "./processes.ts";
import { grant } from "./streams.ts";

export const fileServer = join(root, "node_modules/@modelcontextprotocol/server-filesystem/dist/index.js");
export const echoServer = join(root, "test/support/echo-server.mjs");
export const shippedMap = () => JSON.parse(readFileSync(join(root, "examples/filesystem-map.json"), "utf8"));

const running = new Set();
afterAll(() => Promise.all([...running].map((gate) => gate.close())));

/** Files by path. A value that begins with "-> " makes a link. */
export function writeTree(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    if (content.startsWith("-> ")) symlinkSync(content.slice(3), join(folder, name));
    else writeFileSync(join(folder, name), content);
  }
}

/** The command line of a build in which one piece of one file is replaced. */
export function buildWithFault(file, right, wrong) {
  const copy = scratch();
  for (const name of ["dist", "package.json"]) cpSync(join(root, name), join(copy, name), { recursive: true });
  symlinkSync(join(root, "node_modules"), join(copy, "node_modules"));
  const code = readFileSync(join(copy, "dist", file), "utf8");
  if (!code.includes(right)) throw new Error(`${file} no longer holds ${right}`);
  writeFileSync(join(copy, "dist", file), code.replace(right, wrong));
  return join(copy, "dist/services/cli/main.js");
}

/** `bot` holds the privilege on each of the resources, through the grants g0, g1 and so on. */
export async function startGate({
  map,
  resources,
  privilege = "Operate",
  files = {},
  server,
  program = main,
  env = {},
  flags = [],
  cwd = scratch(),
}) {
  writeTree(cwd, { ...files, "map.json": JSON.stringify(map) });
  const connection = await open(join(cwd, ".residualauth/log.db"));
  const stream = await connection.create("acme", { owner: "org", clock: "wall" });
  await stream.append(resources.map((resource, n) => grant(`g${n}`, "org", "bot", { resource, privilege })));
  const words = [..."gate --stream acme --principal bot --map map.json".split(" "), ...flags, "--"];
  const command = server ?? [process.execPath, fileServer, cwd];
  const child = spawn(process.execPath, [program, ...words, ...command], { cwd, env: { ...cleanEnv, ...env } });
  const exited = once(child, "close");
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  let ids = 0;
  const gate = {
    cwd,
    stream,
    exited,
    err: "",
    write: (line) => child.stdin.write(Buffer.concat([Buffer.from(line), Buffer.from("\n")])),
    read: async () => (await lines.next()).value,
    async ask(line) {
      gate.write(line);
      return JSON.parse(await gate.read());
    },
    callLine: (name, args) =>
      JSON.stringify({ jsonrpc: "2.0", id: ++ids, method: "tools/call", params: { name, arguments: args } }),
    async call(name, args) {
      const { result } = await gate.ask(gate.callLine(name, args));
      return { failed: result.isError === true, text: result.content?.[0].text };
    },
    async close() {
      running.delete(gate);
      child.stdin.end();
      await connection.close();
      return (await exited)[0];
    },
  };
  child.stdin.on("error", () => {});
  child.stderr.on("data", (text) => (gate.err += text));
  running.add(gate);
  return gate;
}
