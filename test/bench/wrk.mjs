// Load from wrk, which takes so little of the machine that it is not itself the limit.
import { execFile, spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { newIdempotencyKey } from "../../dist/services/client/idempotency-key.js";
import { folder } from "./measure.mjs";

export const noWrk = spawnSync("wrk", ["--version"]).error ? "it needs wrk" : null;

/**
 * Gives `perSecond`, `medianMs` and `p99Ms`. Every answer must hold `expected`. KEY in a body becomes unique: a UUID
 * that begins with the time, as our clients make, unless `keysInOrder` is off.
 */
export async function wrk({ url, token, bodies, expected, connections = 64, seconds, keysInOrder = true }) {
  const [file, script] = [join(folder, "bodies.jsonl"), fileURLToPath(new URL("wrk.lua", import.meta.url))];
  writeFileSync(file, bodies.map((body) => JSON.stringify(body)).join("\n"));
  const { stdout } = await promisify(execFile)("wrk", [
    ...["-t1", `-c${connections}`, `-d${seconds}s`, "--timeout", "30s", "-s", script],
    ...["-H", `authorization: Bearer ${token}`, "-H", "content-type: application/json"],
    ...[
      url,
      "--",
      file,
      expected,
      keysInOrder ? newIdempotencyKey().slice(0, 24) : `own-${newIdempotencyKey().slice(0, 20)}`,
    ],
  ]);
  const result = JSON.parse(stdout.trim().split("\n").at(-1));
  if (result.failed > 0 || result.perSecond === 0) throw new Error(`${url}: ${result.failed} requests failed`);
  return result;
}
