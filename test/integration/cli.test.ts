import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { buildProgram } from "../../services/cli/program.ts";
import { root, until, workplace } from "../support/processes.ts";
import { grant, jsonl, randomStream, status, withoutMessage } from "../support/streams.ts";

const cases = join(root, "test/cases");
const policy = { type: "policy", owner: "org" };

test.each(readdirSync(cases, { recursive: true }).filter((name) => name.endsWith(".verdicts.jsonl")))(
  "ingest gives %s",
  async (name) => {
    const wanted = readFileSync(join(cases, name), "utf8")
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    const { code, lines } = await workplace().run([
      "ingest",
      join(cases, name.replace(".verdicts", "")),
      "--stream",
      "s",
      "--json",
    ]);
    expect(lines.map(withoutMessage)).toEqual(wanted);
    expect(code).toBe(wanted.some(({ outcome }) => outcome === "rejected") ? 1 : 0);
  },
);

test("an export in any format ingests again to the same verdicts", async () => {
  const [here, { policy: fields, events }] = [workplace(), randomStream(3, 200)];
  const first = await here.run("ingest - --stream s --json", {
    input: jsonl([{ type: "policy", ...fields }, ...events]),
  });
  for (const format of ["jsonl", "json", "csv", "dsl"]) {
    const { out } = await here.run(`export --stream s --format ${format}`);
    expect((await here.run(`ingest - --stream ${format} --json`, { input: out })).lines).toEqual(first.lines);
  }
});

describe("bad input exits 2, names its place, and records nothing", () => {
  const fine = Array.from({ length: 4_500 }, (_, n) => ({ ...status(), id: `k${n}` }));
  test.each([
    ['{"type":"grant"', /f\.jsonl line 4502: not valid JSON/],
    [
      JSON.stringify(grant("g", "org", "a", { valid_untill: 5 })),
      /line 4502: "valid_untill" is not a field of a grant\. Did you mean "valid_until"\?/,
    ],
    [JSON.stringify({ ...status(), t: 7 }), /line 4502: "t" goes back/],
    [JSON.stringify({ ...status("other"), id: "k1" }), /line 4502: "id" "k1" was already used/],
    [JSON.stringify(status("x".repeat(16_385))), /line 4502: "text" must have at most 16,384/],
    [JSON.stringify(policy), /line 4502: "type" is "policy"/],
  ])("%#", async (last, message) => {
    const here = workplace();
    here.file("f.jsonl", `${jsonl([policy, ...fine])}${last}\n`);
    const { code, out, err } = await here.run("ingest f.jsonl --stream s --json");
    expect([code, out, readdirSync(here.cwd)]).toEqual([2, "", ["f.jsonl"]]);
    expect(err).toMatch(message);
    expect(err).toMatch(/^[^\n]*Nothing was recorded\.\n$/);
  });

  test("also when it clashes with what the stream already holds", async () => {
    const here = workplace();
    const first = [{ ...status(), id: "old", t: 5 }];
    await here.run("ingest - --stream s --owner org", { input: jsonl(first) });
    const clash = await here.run("ingest - --stream s", { input: jsonl([...fine, { ...status("other"), id: "old" }]) });
    expect(clash.err).toMatch(/line 4501: "id" "old" was already used/);
    expect((await here.run("ingest - --stream s --owner other", { input: "" })).err).toMatch(
      /"owner" is "other", but stream "s" has "org"/,
    );
    const again = await here.run("ingest - --stream s --json", { input: jsonl([{ ...status(), t: 9 }, ...first]) });
    expect(again.lines.map(({ seq }) => seq)).toEqual([2, 1]);
  });
});

test("a killed ingest leaves a whole prefix, and --resume finishes it with nothing doubled", async () => {
  const here = workplace();
  const texts = Array.from({ length: 60_000 }, (_, n) => `note ${n}`);
  here.file("f.jsonl", jsonl([policy, ...texts.map((text) => status(text))]));
  here.file("other.jsonl", jsonl([status()]));
  const running = here.start("ingest f.jsonl --stream s --json");
  // With its output unread, it cannot get to the end before it is killed.
  running.child.stdout.once("data", () => running.child.stdout.pause());
  await until(() => running.out.length > 0);
  running.child.stdout.destroy();
  await running.stop();
  const { head } = await here.json("streams");
  expect([head > 0, head < 60_000]).toEqual([true, true]);
  await here.run("attempt --stream s org edit_doc docs/plan");
  expect((await here.run("ingest f.jsonl --stream s")).err).toMatch(/Pass --resume/);
  expect((await here.run("ingest other.jsonl --stream s --resume")).err).toMatch(/is not the file/);
  for (const _twice of [1, 2]) expect((await here.run("ingest f.jsonl --stream s --resume")).code).toBe(0);
  expect((await here.run("export --stream s")).lines.flatMap(({ text }) => text ?? [])).toEqual(texts);
});

test("reading a log or a stream that does not exist is an error, and creates nothing", async () => {
  const here = workplace();
  for (const command of [
    "streams",
    "check --stream s a b c",
    "export --stream s",
    "report last",
    "revoke --stream s g",
  ]) {
    expect(await here.run(command)).toMatchObject({
      code: 2,
      out: "",
      err: expect.stringMatching(/There is no log at/),
    });
  }
  expect(existsSync(join(here.cwd, ".residualauth"))).toBe(false);
  await here.run("create --stream s --owner org");
  expect((await here.run("show ledger --stream t")).err).toMatch(/There is no stream "t"/);
});

test("from a first grant to offboarding, with the exit codes that scripts rely on", async () => {
  const here = workplace({ RESIDUALAUTH_STREAM: "acme" });
  const code = async (command) => (await here.run(command)).code;
  expect(await here.json("create --owner org --clock wall --actions deploy=manage")).toMatchObject({
    clock: "wall",
    actions: { deploy: "Manage" },
  });
  expect(await code("create --owner other")).toBe(2);
  await here.json("grant --grant-id root --subject lead --privilege manage --resource svc/* --delegable --ttl 1h");
  const watching = here.start("watch --json --principal bot");
  const { grant_id } = await here.json(
    "grant --issuer lead --subject bot --privilege Manage --resource svc/api --ttl 2h",
  );
  expect(await code("grant --issuer bot --subject x --privilege View --resource svc/api")).toBe(1);
  expect([
    await code("check bot deploy svc/api"),
    await code("attempt --actor bot --action deploy --resource svc"),
    await code("check bot deploy .."),
  ]).toEqual([0, 1, 2]);
  expect((await here.json("who deploy svc/api")).actors).toEqual(["org", "lead", "bot"]);
  expect((await here.json("impact root")).ended).toEqual(["root", grant_id]);
  expect(await here.json("revoke --subject lead")).toMatchObject({ ended: 2 });
  expect([(await here.json("what bot")).grants, (await here.json("what bot --at 2")).grants.length]).toEqual([[], 1]);
  await until(() => watching.out.includes("CASCADE_REVOKED"));
  expect((await watching.stop("SIGINT")).code).toBe(0);
  expect([await code("check --bogus"), await code("nonsense"), await code("check bot deploy svc/api --at x")]).toEqual([
    2, 2, 2,
  ]);
});

test("names stay text in diagrams and tables", async () => {
  const here = workplace();
  await here.run("ingest - --stream s --owner org", { input: jsonl([grant("g", "org", 'a"];<b>\u202e')]) });
  const shown = async (format) => (await here.run(`show ledger --stream s --format ${format}`)).out;
  expect(await shown("dot")).toContain('[label="a\\"];<b>');
  expect(await shown("mermaid")).toContain('["a#34;#93;#59;#60;b#62;#8238;"]');
  expect(await shown("table")).toContain("<b>\\u202e");
});

test("the demo runs twice, to its end", async () => {
  const here = workplace();
  for (const _twice of [1, 2]) {
    const { code, out } = await here.run("demo");
    expect(code).toBe(0);
    expect(out).toMatch(/allow {2}through spare\n.*\ndeny {2}CASCADE_REVOKED[\s\S]*exact +hard +32\/32[\s\S]*Try next/);
    expect(out).toMatch(/allow {2}through desk -> first; left cents=1000\n.*\n#6 deny {2}BUDGET_SPENT/);
  }
});

test("every command's help has an example", () => {
  const leaves = (command) => (command.commands.length === 0 ? [command] : command.commands.flatMap(leaves));
  for (const command of leaves(buildProgram())) {
    let help = "";
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help).toMatch(new RegExp(`Example:\\n {2}residualauth .*${command.name()}`));
  }
});

test("check loads no server, broker or model client", async () => {
  const here = workplace();
  await here.run("create --stream s --owner org");
  const { code, err } = await here.run("check --stream s org edit_doc x", { env: { NODE_DEBUG: "esm" } });
  expect([code, /photostructure/.test(err), /fastify|kafkajs|undici|tokenizers|luxon/.exec(err)?.[0]]).toEqual([
    0,
    true,
    undefined,
  ]);
});
