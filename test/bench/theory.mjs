import assert from "node:assert/strict";
import { generateKeyPairSync, sign } from "node:crypto";
import { Authority } from "../../dist/processors/ledger/authority/authority.js";
import { certifiedCheck } from "../../dist/processors/ledger/authority/certified-check.js";
import { MemoryLog } from "../../dist/processors/log/memory.js";
import { verifyCertificate } from "../../dist/projections/ledger/proofs/verify.js";
import { countStates } from "../../dist/projections/theory/formulas.js";
import { Ledger } from "../../dist/services/library/index.js";
import { atMost, figure, median, microseconds, row, seconds } from "./measure.mjs";
import { batches, chains, events } from "./workload.mjs";

/** The two differ only in the issuer of their last grant, so that all of both must be read. */
async function diffing(live) {
  const all = chains(live).map((chain) => ({ ...chain, cut: 4 }));
  const { holders, resource } = all.at(-1);
  const [a, b] = ["org", holders[0]].map((issuer) => {
    const ledger = new Ledger({ owner: "org" });
    for (const batch of batches(events(all), 1_000)) ledger.append(batch);
    ledger.apply({ type: "grant", grant_id: "spare", issuer, subject: holders[3], privilege: "Operate", resource });
    return ledger;
  });
  const times = [];
  for (let round = 0; round < 3; round++) times.push(await seconds(() => assert.equal(a.diff(b).result, "different")));
  return median(times);
}
const [small, large] = [await diffing(10_000), await diffing(100_000)];
row("diff of 100,000 live grants, over 10,000", large / small, atMost(15), `${figure(large)} and ${figure(small)} s`);
row(
  "Seconds to count cascading states for 200 principals",
  await seconds(() => countStates({ regime: "cascading", principals: 200, rights: 1 })),
  null,
  "",
);

const { publicKey, privateKey } = generateKeyPairSync("ed25519");
const authority = new Authority(new MemoryLog());
await authority.create("s", { owner: "org" });
const grant = (n) => ({
  type: "grant",
  grant_id: `g${n}`,
  issuer: n < 6 ? "org" : `p${Math.floor(n / 6) - 1}`,
  subject: `p${n}`,
  privilege: "View",
  resource: "r",
  delegable: true,
});
await authority.append(
  "s",
  Array.from({ length: 1_000 }, (_, n) => grant(n)),
);
const projection = await authority.fresh("s");
for (const [kind, actor] of [
  ["path", "p999"],
  ["cut", "stranger"],
]) {
  const make = () =>
    certifiedCheck(projection, { actor, action: "View", resource: "r" }, "n", (message) =>
      sign(null, message, privateKey).toString("hex"),
    ).certificate;
  const verify = (certificate) =>
    assert.ok(verifyCertificate(certificate, { publicKey: publicKey.export({ format: "jwk" }).x, nonce: "n" }).valid);
  const [making, verifying] = [microseconds([0], make, 1), microseconds([make()], verify, 1)];
  row(
    `Bytes in a ${kind} certificate, over 1,000 edges`,
    JSON.stringify(make()).length,
    null,
    `${figure(making / 1000)} ms to make, ${figure(verifying / 1000)} ms to verify`,
  );
}
