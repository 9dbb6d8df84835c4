import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Authority } from "../../processors/ledger/authority/authority.ts";
import { attest } from "../../processors/ledger/authority/hash-chain.ts";
import { MemoryLog } from "../../processors/log/memory.ts";
import { encodeBatch } from "../../schemas/avro/codec.ts";
import { attemptEvent } from "../../schemas/ledger/event-builders.ts";
import { adminToken, root, workplace } from "../support/processes.ts";
import { given, grant } from "../support/streams.ts";

const site = "https://docs.example.test/public";

test.each([
  "%2e%2e/a",
  ".%2E/a",
  "%2e/a",
  "..%2fa",
  "a%2F..",
  "..\\a",
  "a\\..\\b",
  "..%5Ca",
  "%252e%252e/a",
  "..?a",
  "..;/a",
])("no wildcard covers public/%s, or can be narrowed to it", (rest) => {
  const resource = `${site}/${rest}`;
  const ledger = given(
    grant("all", "org", "bot", { resource: "*" }),
    grant("g", "org", "bot", { resource: `${site}/*` }),
  );
  expect(ledger.check({ actor: "bot", action: "View", resource }).allowed).toBe(false);
  expect(ledger.who({ action: "View", resource }).actors).toEqual(["org"]);
  for (const parent of [null, "g"]) {
    expect(ledger.apply(grant("h", "bot", "sub", { resource, parent })).code).toBe("NO_ELIGIBLE_PARENT");
  }
  ledger.apply(grant("exact", "org", "bot", { resource }));
  expect(ledger.check({ actor: "bot", action: "View", resource }).path).toEqual(["exact"]);
});

test("a log in which 0.1.0 allowed one still verifies: here, after new events, through a service and in a copy", async () => {
  const here = workplace({ RESIDUALAUTH_LOG: "log.db" });
  cpSync(join(root, "test/cases/hidden-dots-0.1.0"), here.cwd, { recursive: true });
  const verify = `verify --stream web --head head.json --key key.json`;
  const { chain } = JSON.parse(readFileSync(join(here.cwd, "head.json"), "utf8")).statement;
  expect(await here.json(verify)).toMatchObject({ valid: true, seq: 4, chain });
  expect((await here.json(`attempt --stream web bot View ${site}/%2e%2e/admin`)).outcome).toBe("deny");
  expect((await here.run("copy log.db copy.db")).code).toBe(0);
  const service = await here.serve();
  for (const log of ["log.db", "copy.db", service.url]) {
    const env = { RESIDUALAUTH_LOG: log, RESIDUALAUTH_TOKEN: adminToken };
    expect(await here.json(verify, { env })).toMatchObject({ valid: true, seq: 5 });
  }
  const evaluation = {
    subject: { type: "agent", id: "bot" },
    action: { name: "View" },
    resource: { type: "url", id: `${site}/%2e%2e/admin` },
  };
  const answer = await service.call("POST", "/v1/streams/web/access/v1/evaluation", evaluation);
  expect((await answer.json()).decision).toBe(false);
});

test("the same allow in format 2 does not verify, and only such events need format 2", async () => {
  const authority = new Authority(new MemoryLog());
  await authority.create("s", { owner: "org" });
  await authority.append("s", [grant("g", "org", "bot", { resource: `${site}/*` })]);
  const allow = (resource) => ({
    kind: "entry",
    event: attemptEvent({ actor: "bot", action: "View", resource }),
    verdict: { seq: 2, t: 2, outcome: "allow", path: ["g"] },
    progress: null,
  });
  await authority.log.append("s", 1, [allow(`${site}/%2e%2e/a`)]);
  expect(await attest(authority, "s")).toMatchObject({ valid: false, seq: 2 });
  expect([`${site}/a`, `${site}/%2e%2e/a`].map((resource) => encodeBatch([allow(resource)])[0])).toEqual([1, 2]);
  await authority.close();
});
