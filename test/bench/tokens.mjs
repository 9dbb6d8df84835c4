import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { openLog } from "../../dist/processors/log/open.js";
import { tokenStreams } from "../../dist/schemas/tokens.js";
import { Client } from "../../dist/services/client/index.js";
import { listening, rate } from "./load.mjs";
import { atLeast, atMost, figure, folder, main, median, row, seconds } from "./measure.mjs";

const admin = "the-administrator-of-this-benchmark";
const path = (name) => fileURLToPath(new URL(name, import.meta.url));
const query = { actor: "agent", action: "edit_doc", resource: "docs/plan" };

async function serviceWith(withdrawn) {
  const file = join(folder, `${withdrawn}.db`);
  const log = await openLog(file);
  const record = () => ({ kind: "withdrawn", t: 1, by: null, id: randomUUID(), principal: "agent", streams: ["acme"] });
  for (let done = 0; done < withdrawn; done += 1_000)
    assert.ok(await log.append(tokenStreams.withdrawn, done - 1, Array.from({ length: 1_000 }, record)));
  await log.close();
  const flags = ["--log", file, "--port", "0", "--rate-limit", "1000000", "--log-level", "error"];
  const { url } = await listening([main, "serve", ...flags], { RESIDUALAUTH_ADMIN_TOKEN: admin });
  const client = new Client({ url, token: admin });
  const stream = await client.create("acme", { owner: "org", clock: "wall" });
  await stream.grant({ grant_id: "g", issuer: "org", subject: "agent", privilege: "Operate", resource: "docs/*" });
  const token = await client.mint("agent", { streams: ["acme"] });
  const firstS = await seconds(() => new Client({ url, token }).me());
  return { url, token, firstS };
}

const [none, million] = [await serviceWith(0), await serviceWith(1_000_000)];
// The administrator's token cannot be withdrawn, so its checks do none of that work.
const sides = [{ ...none, token: admin }, million];
const rates = [[], []];
for (let round = 0; round < 5; round++) {
  for (const [side, { url, token }] of sides.entries())
    rates[side].push(await rate(`${url}/v1/streams/acme/check`, token, Array(4_096).fill(query), { duration: 2 }));
}
const [without, withAll] = rates.map(median);
row(
  "Time of a check with 1,000,000 tokens withdrawn, over one that looks for no withdrawal",
  without / withAll,
  atMost(1.1),
  `${figure(withAll)} and ${figure(without)} a second; reading them takes ${figure(million.firstS)} s, once`,
);

const tools = execFileSync("bash", [path("../../scripts/python-environment.sh")], { encoding: "utf8" }).trim();
const env = { ...process.env, PYTHONPATH: path("../../python/src"), RESIDUALAUTH_TOKEN: none.token };
const measured = JSON.parse(execFileSync(`${tools}/bin/python`, [path("python_client.py"), none.url], { env }));
for (const [name, [ours, bare]] of Object.entries(measured))
  row(
    `Checks by Python's ${name}, over bare httpx`,
    ours / bare,
    atLeast(0.7),
    `${figure(ours)} and ${figure(bare)} a second`,
  );
process.exit();
