import { generateKeyPairSync, sign } from "node:crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Authority } from "../../../processors/ledger/authority/authority.ts";
import { certifiedCheck } from "../../../processors/ledger/authority/certified-check.ts";
import { attest, signHead } from "../../../processors/ledger/authority/hash-chain.ts";
import { MemoryLog } from "../../../processors/log/memory.ts";
import { canonical } from "../../../projections/ledger/canonical-json.ts";
import { signedBytes } from "../../../projections/ledger/proofs/signing.ts";
import { verifyCertificate } from "../../../projections/ledger/proofs/verify.ts";
import { attempt, grant, mayEdit, randomQuery, randomStream, revoke, status } from "../../support/streams.ts";

const keys = generateKeyPairSync("ed25519");
const expected = { publicKey: keys.publicKey.export({ format: "jwk" }).x, nonce: "n" };
const signer = (message) => sign(null, message, keys.privateKey).toString("hex");

async function holding(policy, events) {
  const authority = new Authority(new MemoryLog());
  await authority.create("s", policy);
  await authority.append("s", events);
  return authority;
}

/** The value with one field changed, or one item dropped or doubled, in every place. */
function* spoilt(value) {
  if (typeof value !== "object" || value === null) {
    yield typeof value === "string"
      ? value.slice(0, -1) + (value.endsWith("0") ? "1" : "0")
      : typeof value === "number"
        ? value + 1
        : value === null
          ? "x"
          : !value;
    return;
  }
  for (const key of Object.keys(value)) {
    for (const inner of spoilt(value[key]))
      yield Array.isArray(value) ? value.with(Number(key), inner) : { ...value, [key]: inner };
    if (Array.isArray(value)) yield* [value.toSpliced(Number(key), 1), [...value, value[key]]];
    else yield { ...value, [key]: undefined };
  }
}

test.each([0, 2, 4])(
  "a certificate verifies for the true answer, and not once anything in it is changed (seed %i)",
  async (seed) => {
    const { policy, events, random } = randomStream(seed, 80);
    const projection = await (await holding(policy, events)).fresh("s");
    const tampered = new Set();
    for (let round = 0; round < 60; round++) {
      const query = { ...randomQuery(random), action: "read_doc" };
      const { allowed, certificate } = certifiedCheck(
        projection,
        { ...query, at: random.between(20, 80) },
        "n",
        signer,
      );
      expect(verifyCertificate(certificate, { ...expected, query, stream: "s" })).toMatchObject({
        valid: true,
        statement: { allowed },
      });
      if (tampered.has(allowed) || (certificate.path ?? certificate.cut.edges).length === 0) continue;
      tampered.add(allowed);
      for (const other of [
        { nonce: "m" },
        { stream: "t" },
        { at: 999 },
        { query: { ...query, resource: "else" } },
        { publicKey: "A".repeat(43) },
      ]) {
        expect(verifyCertificate(certificate, { ...expected, ...other }).valid).toBe(false);
      }
      for (const changed of spoilt(certificate)) expect(verifyCertificate(changed, expected).valid).toBe(false);
    }
    expect(tampered.size).toBe(2);
  },
);

test("not even the signer can certify the wrong answer against its own commitment", async () => {
  const projection = await (
    await holding({ owner: "org" }, [grant("a", "org", "ann"), grant("b", "ann", "bob")])
  ).fresh("s");
  const lying = (actor, as) => {
    const { certificate } = certifiedCheck(projection, mayEdit(as), "n", signer);
    const statement = { ...certificate.statement, query: { ...certificate.statement.query, actor } };
    return verifyCertificate(
      { ...certificate, statement, signature: signer(signedBytes("certificate", statement)) },
      expected,
    ).reason;
  };
  expect([lying("bob", "stranger"), lying("stranger", "bob")]).toEqual([
    expect.stringMatching(/owner's side of the cut/),
    expect.stringMatching(/not a simple one/),
  ]);
});

test("under persistent revocation there is no certificate, and it says why", async () => {
  const projection = await (await holding({ owner: "org", revocation: "persistent" }, [])).fresh("s");
  expect(() => certifiedCheck(projection, mayEdit("ann"), "n", signer)).toThrow(/graph cannot speak for the ledger/);
});

test("a signed head exposes any edit, removal or reordering before it, though the log was rewritten consistently", async () => {
  const events = [grant("a", "org", "ann"), status("one"), status("two"), revoke("a"), attempt("ann")];
  const earlier = {
    head: signHead(await attest(await holding({ owner: "org" }, events), "s"), signer),
    keys: [expected.publicKey],
  };
  const valid = async (history, policy = { owner: "org" }) =>
    (await attest(await holding(policy, history), "s", { earlier })).valid;
  expect([await valid([...events, status()]), await valid(events, { owner: "org", max_depth: 9 })]).toEqual([
    true,
    false,
  ]);
  for (const place of events.keys()) {
    const next = (place + 1) % events.length;
    const forgeries = [
      events.with(place, { ...events[place], id: "x" }),
      events.toSpliced(place, 1),
      events.with(place, events[next]).with(next, events[place]),
    ];
    for (const forged of forgeries)
      expect([await valid(forged), await valid([...forged, status(), status()])]).toEqual([false, false]);
  }
});

test("a stored verdict that the rules do not give is found with no head at all", async () => {
  const authority = await holding({ owner: "org" }, []);
  const event = { ...attempt("ann"), t: null, id: null, channel: "authority", purpose: null };
  await authority.log.append("s", 0, [
    { kind: "entry", event, verdict: { seq: 1, t: 1, outcome: "allow", path: [] }, progress: null },
  ]);
  expect(await attest(authority, "s")).toMatchObject({
    valid: false,
    seq: 1,
    reason: expect.stringMatching(/"outcome":"deny"/),
  });
});

test("a long walk of a stream stops when its signal fires", async () => {
  const authority = await holding(
    { owner: "org" },
    Array.from({ length: 1_000 }, () => status()),
  );
  await expect(attest(authority, "s", { signal: AbortSignal.abort(new Error("gone")) })).rejects.toThrow("gone");
});

test("what is signed has one spelling, in ASCII, and reads back as it was", () => {
  expect(canonical({ b: ['"\\', "é\u007f\n", undefined], a: { "[]": 1.5, "": true } })).toBe(
    String.raw`{"a":{"":true,"[]":1.5},"b":["\"\\","\u00e9\u007f\n",null]}`,
  );
  const readsBack = fc.property(
    fc.jsonValue({ stringUnit: "binary" }),
    fc.string({ unit: "binary-ascii" }),
    (value, text) => {
      expect(canonical([value, text])).toMatch(/^[ -~]+$/);
      expect(JSON.parse(canonical([value, text]))).toEqual(JSON.parse(JSON.stringify([value, text])));
    },
  );
  fc.assert(readsBack, { seed: 1, numRuns: 500 });
});
