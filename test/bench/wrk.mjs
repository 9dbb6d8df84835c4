// Load from wrk, which takes so little of the machine that it is not itself the limit.
import { execFile, spawnSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { folder } from "./measure.mjs";

export const noWrk = spawnSync("wrk", ["--version"]).error ? "it needs wrk" : null;

/** Gives `perSecond`, `medianMs` and `p99Ms`. KEY in a body becomes unique, and every answer must hold `expected`. */
export async function wrk({ url, token, bodies, expected, connections = 64, seconds }) {
  const [file, script] = [join(folder, "bodies.jsonl"), fileURLToPath(new URL("wrk.lua", import.meta.url))];
  writeFileSync(file, bodies.map((body) => JSON.stringify(body)).join("\n"));
  const { stdout } = await promisify(execFile)("wrk", [
    ...["-t1", `-c${connections}`, `-d${seconds}s`, "--timeout", "30s", "-s", script],
    ...["-H", `authorization: Bearer ${token}`, "-H", "content-type: application/json"],
    ...[url, "--", file, expected, randomUUID().slice(0, 30)],
  ]);
  const result = JSON.parse(stdout.trim().split("\n").at(-1));
  if (result.failed > 0 || result.perSecond === 0) throw new Error(`${url}: ${result.failed} requests failed`);
  return result;
}
