/** Another system's export. */
import { expect, test } from "vitest";
import { Authority } from "../../../processors/ledger/authority/authority.ts";
import { ingest } from "../../../processors/ledger/ingest/ingest.ts";
import { MemoryLog } from "../../../processors/log/memory.ts";
import { Random } from "../../../projections/benchmark/random.ts";

async function outcomesOf(text, options = {}, authority = new Authority(new MemoryLog())) {
  const [source, outcomes] = [{ name: "f.csv", bytes: [Buffer.from(text)] }, []];
  for await (const { verdicts, lines } of ingest(authority, "s", source, { policy: { owner: "org" }, ...options }))
    outcomes.push(...verdicts.map(({ outcome }, index) => `${lines[index]} ${outcome}`));
  return outcomes;
}
const header = "grant_id,issuer,subject,privilege,resource,delegable,valid_until";

test("rows of grants with no times are accepted in any order", async () => {
  const random = new Random("shuffles");
  const rows = Array.from({ length: 60 }, (_, n) => {
    const [issuer, resource] = [n === 0 ? "org" : `p${(n - 1) >> 1}`, n < 7 ? "docs/*" : "docs/a/*"];
    return `g${n},${issuer},p${n},View,${resource},yes,${random.pick(["Never", "PERMANENT", ""])}`;
  });
  rows.push("back,p9,p1,View,docs/a/b,yes,", "other,org,p1,View,hr/*,yes,");
  for (let round = 0; round < 10; round++) {
    const shuffled = rows.map((row) => [random.between(0, 1e6), row]).sort(([a], [b]) => a - b);
    const outcomes = await outcomesOf([header, ...shuffled.map(([, row]) => row)].join("\n"));
    expect(outcomes.filter((outcome) => outcome.endsWith("accepted"))).toHaveLength(62);
  }
});

test("rows with times keep their order, and a circle is rejected", async () => {
  const timed = `t,${header}\n1,child,ann,bob,View,a,no,\n2,top,org,ann,View,a,yes,`;
  expect(await outcomesOf(timed)).toEqual(["2 rejected", "3 accepted"]);
  expect(await outcomesOf(`${header}\nx,a,b,View,a,yes,\ny,b,a,View,a,yes,`)).toEqual(["2 rejected", "3 rejected"]);
});

test("an unknown column points to the flags, which then read the sheet", async () => {
  const sheet = "ID;Issuer;Grantee;Privilege;Resource;Remarks\ng;org;ann;View;a;fine\n";
  await expect(outcomesOf(sheet)).rejects.toThrow(/line 1: "Grantee".*--columns.*--ignore-columns/);
  const columns = [
    ["id", "grant_id"],
    ["grantee", "Subject"],
  ];
  expect(await outcomesOf(sheet, { columns, ignoreColumns: ["Remarks"] })).toEqual(["2 accepted"]);
  const mistyped = { columns: [...columns, ["Expires", "valid_until"]], ignoreColumns: ["Remarks"] };
  await expect(outcomesOf(sheet, mistyped)).rejects.toThrow(/"Expires", and no column has that header/);
});

test("a dry run gives the verdicts against the stream as it is, and records nothing", async () => {
  const authority = new Authority(new MemoryLog());
  await outcomesOf(`${header}\ntop,org,ann,View,a,yes,`, {}, authority);
  const more = `${header}\nx,ann,bob,View,a,no,\ny,ann,bob,Manage,a,no,`;
  expect(await outcomesOf(more, { dryRun: true }, authority)).toEqual(["2 accepted", "3 rejected"]);
  expect((await authority.info("s")).head).toBe(1);
});
