import { expect, test, vi } from "vitest";
import { StoredGrant } from "../../../projections/ledger/store/stored-grant.ts";
import { Ledger } from "../../../services/library/index.ts";
import { attempt, given, grant, mayEdit, revoke, status } from "../../support/streams.ts";

test("a fresh grant to the manager does not revive the agent's old one", () => {
  const ledger = given(
    grant("g1", "org", "manager"),
    grant("g2", "manager", "agent"),
    revoke("g1"),
    grant("g3", "org", "manager"),
  );
  expect(ledger.check(mayEdit("agent"))).toEqual({
    allowed: false,
    reasons: [{ code: "CASCADE_REVOKED", grant_id: "g1" }],
    at: 4,
    time: 4,
  });
});

test("a repeated id gives the first verdict and records nothing, and other content under it is bad input", () => {
  const ledger = given();
  const first = ledger.apply({ ...grant("g1", "org", "agent"), id: "k" });
  ledger.apply(revoke("g1"));
  expect(ledger.apply({ ...grant("g1", "org", "agent", { purpose: "*", valid_from: 1 }), id: "k", t: 1 })).toEqual(
    first,
  );
  expect(ledger.head).toBe(2);
  expect(() => ledger.apply({ ...grant("g2", "org", "agent"), id: "k" })).toThrow(/other content/);
});

test.each([
  [{ valid_untill: 5 }, /"valid_untill" is not a field of a grant\. Did you mean "valid_until"\?/],
  [{ resource: "docs/../secrets" }, /"resource" must not have/],
  [{ resource: "docs/a*" }, /"resource" may hold/],
  [{ resource: "*/a" }, /"resource" may hold/],
  [{ subject: " agent" }, /"subject" must not start/],
  [{ subject: "a\u0000b" }, /control character/],
  [{ subject: "\ud800" }, /surrogate/],
  [{ subject: "x".repeat(257) }, /at most 256/],
  [{ privilege: "Root" }, /"privilege" must be one of/],
  [{ valid_until: 1.5 }, /"valid_until" must be a whole number/],
  [{ valid_until: Number.NaN }, /"valid_until" must be/],
  [{ t: 2 ** 53 }, /"t" must be at most/],
  [{ valid_until: "2030-01-01T00:00:00Z" }, /"clock" is logical/],
  [{ valid_until: "2h" }, /"clock" is logical/],
  [{ subject: undefined }, /"subject" is missing/],
])("bad input %j refuses its whole batch", (fault, message) => {
  const ledger = given();
  expect(() => ledger.append([grant("ok", "org", "ann"), grant("g", "org", "agent", fault)])).toThrow(message);
  expect([ledger.head, ledger.ledger().grants]).toEqual([0, []]);
});

test("a misspelt option of a query is refused, not dropped", () => {
  expect(() => given().check(mayEdit("org", { tme: 5 }))).toThrow(/Did you mean "time"/);
  expect(() => given().check(mayEdit("org", { at: 1 }))).toThrow(/past the head/);
  expect(() => given(status(), status()).check(mayEdit("org", { at: 2, time: 1 }))).toThrow(/before checkpoint 2/);
});

test("identifiers are compared after NFC, counted in characters, and may be any word", () => {
  const ledger = new Ledger(JSON.parse('{"owner":"org","actions":{"__proto__":"View","edit_doc":"Manage"}}'));
  ledger.append([grant("g", "org", "Zoe\u0308"), grant("😀".repeat(256), "org", "constructor")]);
  expect(ledger.check({ actor: "Zoë", action: "__proto__", resource: "docs/plan" }).allowed).toBe(true);
  expect(ledger.check(mayEdit("constructor")).reasons[0].code).toBe("INSUFFICIENT_PRIVILEGE");
});

test("on a wall stream, now never moves back and t is never in the future", () => {
  let now = Date.parse("2030-01-01T00:00:00Z");
  const ledger = new Ledger({ owner: "org", clock: "wall" }, { clock: () => now });
  expect(ledger.apply(grant("g", "org", "agent", { valid_until: "2030-01-01T02:00:00+01:00" })).t).toBe(now);
  expect(() => ledger.apply({ ...status(), t: now + 1 })).toThrow(/in the future/);
  expect(() => ledger.apply(grant("h", "org", "agent", { valid_until: "2030-02-30T00:00:00Z" }))).toThrow(/ISO 8601/);
  now += 3_600_000;
  expect(ledger.check(mayEdit("agent")).reasons).toEqual([{ code: "EXPIRED", grant_id: "g" }]);
  now -= 1_800_000;
  expect(ledger.check(mayEdit("agent")).allowed).toBe(false);
  expect(ledger.check(mayEdit("agent", { at: 1 })).allowed).toBe(true);
});

test("the digest ignores seq, ended grants, attempts and notes, and not a parent", () => {
  const [root, child] = [grant("root", "org", "manager", { t: 1 }), grant("child", "manager", "agent", { t: 9 })];
  const digest = (...events) => given(...events).residual().digest;
  expect(digest(root, status(), grant("gone", "org", "x"), revoke("gone"), child)).toBe(digest(root, child));
  const other = grant("other", "org", "manager", { t: 1 });
  expect(digest(root, other, { ...child, parent: "other" })).not.toBe(digest(root, other, child));
});

test("a scoped residual holds the grants that cover the query and their ancestors", () => {
  const ledger = given(
    grant("root", "org", "manager", { resource: "docs/*" }),
    grant("a", "manager", "agent"),
    grant("b", "manager", "other"),
  );
  expect(ledger.residual(mayEdit("agent")).grants.map(({ grant_id }) => grant_id)).toEqual(["root", "a"]);
});

test("a refusal to delegate says what the nearest grant lacks", () => {
  const ledger = given(
    grant("far", "org", "manager", { resource: "code/x", delegable: false }),
    grant("near", "org", "manager", { valid_until: 50 }),
  );
  expect(ledger.apply(grant("g", "manager", "agent")).message).toMatch(
    /"near" is valid from 2 until 50, which does not contain/,
  );
});

test("a chain holds 256 grants, and a cascade over 100,000 needs no stack", () => {
  const ledger = given(
    ...Array.from({ length: 256 }, (_, n) => grant(`g${n}`, n === 0 ? "org" : `p${n - 1}`, `p${n}`)),
  );
  expect(ledger.apply(grant("over", "p255", "last")).code).toBe("TOO_DEEP");
  for (let n = 0; n < 100_000; n++) ledger.apply(grant(`leaf${n}`, "p254", "agent"));
  expect(ledger.check(mayEdit("agent")).path).toHaveLength(256);
  expect(ledger.apply(revoke("g0")).ended).toBe(100_256);
  expect(ledger.check(mayEdit("agent")).reasons).toEqual([{ code: "CASCADE_REVOKED", grant_id: "g0" }]);
});

function rowReads(work) {
  const spies = ["endedAt", "rank"].map((field) => vi.spyOn(StoredGrant.prototype, field, "get"));
  work();
  const reads = spies.reduce((sum, spy) => sum + spy.mock.calls.length, 0);
  for (const spy of spies) spy.mockRestore();
  return reads;
}

/** Each gives the events that leave a holder one more grant, and then make the ledger search them. */
const hoards = {
  "too low a privilege": (n) => [grant(`a${n}`, "org", "ann", { privilege: "View" }), attempt("ann")],
  "one purpose for each task": (n) => [grant(`a${n}`, "org", "ann", { purpose: `task ${n}` }), attempt("ann")],
  "none delegable": (n) => [grant(`a${n}`, "org", "ann", { delegable: false }), grant(`b${n}`, "ann", "bob")],
  "renewed before they end": (n) => [
    grant(`a${n}`, "org", "ann", { valid_until: 1e9 + n }),
    grant(`b${n}`, "ann", "bob", { valid_until: 1e9 + n }),
  ],
  "revoked, each with another max": (n) => [
    grant(`a${n}`, "org", "ann", { where: { cents: { max: n } } }),
    attempt("ann", { args: { cents: 0 } }),
    revoke(`a${n}`),
  ],
  "still to open": (n) => [grant(`a${n}`, "org", "ann", { valid_from: 1e9 + n }), attempt("ann")],
  "short-lived": (n) => [grant(`a${n}`, "org", "ann", { valid_until: 2 * n + 2 }), attempt("ann")],
};

test.each(Object.keys(hoards))("a search of 5,000 grants reads under twice the rows of one of 500: %s", (name) => {
  const reads = [500, 5_000].map((held) => {
    const ledger = given();
    for (let n = 0; n < held; n++) ledger.append(hoards[name](n));
    return rowReads(() => ledger.append(hoards[name](held)));
  });
  expect(reads[1]).toBeLessThan(2 * reads[0]);
});

test("impact reads rows in proportion to the grants that would end, when one holder has them all", () => {
  const reads = [200, 2_000].map((held) => {
    const shifts = Array.from({ length: held }, (_, n) => grant(`s${n}`, "lead", "ann", { valid_from: 1e6 + n }));
    const spare = grant("spare", "org", "ann", { valid_from: 1e6 + 50 });
    const ledger = given(grant("top", "org", "lead"), ...shifts, spare);
    return rowReads(() => expect(ledger.impact({ grant_id: "top" }).keeps).toHaveLength(held - 50));
  });
  expect(reads[1]).toBeLessThan(15 * reads[0]);
});
