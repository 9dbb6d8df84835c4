/** No command reassures by mistake: of a mistyped name, of a ttl, or of a flag that does nothing. */
import { Client as McpClient } from "@modelcontextprotocol/sdk/client/index.js";
import { InMemoryTransport } from "@modelcontextprotocol/sdk/inMemory.js";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { Random } from "../../projections/benchmark/random.ts";
import { Client } from "../../services/client/index.ts";
import { open } from "../../services/library/index.ts";
import { authorityTools } from "../../services/mcp/agent-tools.ts";
import { adminToken, until, workplace } from "../support/processes.ts";
import { given, grant, jsonl, revoke } from "../support/streams.ts";

const here = workplace({ RESIDUALAUTH_STREAM: "acme" });
const dana = "Dana@Heron.example";
const leadEnds = Date.now() + 3_600_000;
const events = [
  grant("d", "org", dana, { resource: "docs/*" }),
  grant("lead", "org", "lead", { valid_until: leadEnds }),
  grant("old", "org", "gone"),
  revoke("old"),
];
let service;

beforeAll(async () => {
  await here.run("ingest - --owner org --clock wall", { input: jsonl(events) });
  service = await here.serve();
});

function remote(token = adminToken) {
  const client = new Client({ url: service.url, token });
  onTestFinished(() => client.close());
  return client.stream("acme");
}

async function local() {
  const log = await open(here.log);
  onTestFinished(() => log.close());
  return log.stream("acme");
}

async function agentNamed(name) {
  const [near, far] = InMemoryTransport.createLinkedPair();
  const agent = new McpClient({ name: "agent", version: "1" });
  await Promise.all([authorityTools(await local(), name).connect(far), agent.connect(near)]);
  onTestFinished(() => agent.close());
  return agent;
}

describe("a mistyped name", () => {
  test.for([
    ["dana@heron.example", dana],
    ["Dana@Heorn.example", dana],
    ["dana", dana],
    ["alice", "idp:alice"],
    ["Zoe", "Zoë"],
    ["ｂｏｔ", "bot"],
    ["b\u200bot", "bot"],
    ["STRASSE", "straße"],
    ["Org", "org"],
  ])("%s is unknown, and near %s", ([actor, meant]) => {
    const ledger = given(...[dana, "idp:alice", "Zoë", "bot", "straße"].map((name) => grant(name, "org", name)));
    expect(ledger.what({ actor })).toMatchObject({ unknown: true, similar: [meant] });
    expect(ledger.what({ actor: "nobody-like-it" })).toMatchObject({ unknown: true, similar: [] });
  });

  test("any one slip in a name finds it", () => {
    const random = new Random("slips", 1);
    const names = Array.from({ length: 200 }, () => random.name("usr_"));
    const ledger = given(...names.map((name) => grant(name, "org", name)));
    for (const name of names) {
      const at = random.between(0, name.length - 1);
      const actor = name.slice(0, at) + random.pick(["", "!", `!${name[at]}`]) + name.slice(at + 1);
      expect(ledger.what({ actor }).similar).toContain(name);
    }
  });

  test("a known name with nothing left is not unknown, but its other spellings are told", () => {
    const view = given(grant("a", "org", "dana"), grant("b", "org", "Dana"), revoke("a")).what({ actor: "dana" });
    expect([view.unknown, view.similar]).toEqual([undefined, ["Dana"]]);
  });

  test("offboarding it fails on the command line, on a file and through a service", async () => {
    for (const env of [{}, { RESIDUALAUTH_LOG: service.url, RESIDUALAUTH_TOKEN: adminToken }]) {
      const { code, out, err } = await here.run("revoke --subject dana@heron.example", { env });
      expect([code, out, err]).toEqual([1, "", expect.stringMatching(/is unknown.*"Dana@Heron.example"/)]);
    }
    expect(await here.run("revoke --subject gone")).toMatchObject({ code: 0, out: "They hold no live grant.\n" });
    expect(await here.run("revoke --subject org")).toMatchObject({ code: 1, err: expect.stringContaining("owner") });
  });

  test("the library and the client say so, in what is still an empty list", async () => {
    for (const stream of [await local(), remote()]) {
      const verdicts = await stream.offboard({ subject: "dana@heron.example", by: "org" });
      expect(verdicts).toStrictEqual([]);
      expect([verdicts.unknown, verdicts.similar]).toEqual([true, [dana]]);
    }
  });

  test.for([
    ["what dana@heron.example", dana],
    ["check dana@heron.example read_doc docs/plan", dana],
    ["show residual --actor dana@heron.example --action read_doc --resource docs/plan", dana],
    ["show residual --action read_dok --resource docs/plan", "read_dok"],
    ["who read_doc Docs/budget", "docs/*"],
  ])("%s gives a hint", async ([command, meant]) => {
    expect((await here.run(command)).err).toContain(`"${meant}"`);
  });

  test("watch gives the hint, and goes on", async () => {
    const watching = here.start("watch --principal dana@heron.example");
    await until(() => watching.err.includes(dana), 10_000);
    expect(watching.child.exitCode).toBeNull();
    await watching.stop();
  });

  test("no principal, gate or agent is told another's name", async () => {
    const actor = "dana@heron.example";
    expect(await remote(await service.mint(actor)).what({ actor })).toMatchObject({ unknown: true, similar: [] });
    const listed = await (await agentNamed(actor)).callTool({ name: "authz_list", arguments: {} });
    expect([listed.structuredContent.unknown, JSON.stringify(listed).includes(dana)]).toEqual([true, false]);
    for (const role of ["principal", "gate"]) {
      const env = { RESIDUALAUTH_LOG: service.url, RESIDUALAUTH_TOKEN: await service.mint(actor, role) };
      expect(await here.run(`check ${actor} read_doc docs/plan`, { env })).toMatchObject({ code: 1, err: "" });
    }
  });
});

describe("a ttl", () => {
  const cut = { outcome: "accepted", valid_until: leadEnds, cut_short: true };
  const end = new Date(leadEnds).toISOString();
  const command = "grant --issuer lead --subject bot --privilege View --resource docs/plan";

  test("that is cut short says the real end on the command line", async () => {
    const { lines, err } = await here.run(`${command} --ttl 2h --json`);
    expect([lines[0], err]).toEqual([expect.objectContaining(cut), expect.stringContaining(end)]);
    expect(await here.run(`${command} --ttl 1m`)).toMatchObject({ code: 0, err: "" });
  });

  test("and in the library, and over HTTP", async () => {
    for (const [n, stream] of [await local(), remote(await service.mint("lead"))].entries()) {
      expect(await stream.grant({ ...grant(`long${n}`, "lead", "bot"), ttl: "2h" })).toMatchObject(cut);
      expect(await stream.grant({ ...grant(`short${n}`, "lead", "bot"), ttl: "1m" })).not.toHaveProperty("cut_short");
    }
  });

  test("and to an agent", async () => {
    const agent = await agentNamed("lead");
    const terms = { subject: "bot", privilege: "View", resource: "docs/plan", ttl: "1d" };
    const { structuredContent } = await agent.callTool({ name: "authz_delegate", arguments: terms });
    expect(structuredContent).toMatchObject({ ...cut, message: expect.stringContaining(end) });
  });

  test.for(["2h", "1m"])("of %s repeats under one idempotency key, and another does not", async (ttl) => {
    const first = await here.json(`${command} --id key-${ttl} --ttl ${ttl}`);
    expect(await here.json(`${command} --id key-${ttl} --ttl ${ttl}`)).toEqual(first);
    expect((await here.run(`${command} --id key-${ttl} --ttl 5m`)).err).toContain("already used");
  });
});

describe("flags and variables", () => {
  const oidc = "serve --port 0 --oidc-issuer https://idp.example --oidc-audience a --oidc-jwks absent.json";
  test.for([
    ["serve --port 0 --oidc-principal-claim email", "--oidc-principal-claim"],
    ["serve --port 0 --oidc-prefix idp:", "--oidc-prefix"],
    ["serve --port 0 --tls-cert= --tls-key=", "--tls-cert"],
    [`${oidc} --oidc-prefix=`, "--oidc-prefix"],
    [`${oidc} --oidc-streams a/b`, "--oidc-streams"],
    [oidc, "--oidc-jwks"],
    ["serve --port 0 --authzen-subject {name}", "--authzen-subject"],
    ["serve --port 0 --authzen-stream a/b", "--authzen-stream"],
    ["revoke --subject gone --subject other", "--subject"],
    ["show ledger --json --format csv", "--format"],
    ["show graph --closure --format dot", "--closure"],
    ["export --json --format csv", "--format"],
    ["verify --key k", "--key"],
    ["verify --nonce n", "--nonce"],
    ["verify c.json --head h.json", "--head"],
    ["audit --owner x", "--owner"],
    ["keys rotate abc", "takes no key"],
    ["ingest - --zone Mars/Olympus", "time zone"],
    ["demo --json", "--json"],
    ["list families nothing", "nothing"],
    ["episodes --depth 4", "--depth"],
    ["episodes --from-stream acme --split calibration", "--split"],
    ["run --agent exact --max-tokens 20", "--max-tokens"],
    ["run --agent exact --thinking on", "--thinking"],
    ["run --agent exact --budget 64", "--budget"],
    ["run --agent exact --memory prose", "--memory"],
    ["run --agent exact --dry-run --format csv", "--format"],
    ["worker --once --metrics-host 127.0.0.1", "--metrics-host"],
    ["theory bound --bits 1 --hidden 4 --principals 3", "--principals"],
    ["theory verify --parents 2", "--parents"],
  ])("%s is refused, naming %s", async ([command, named]) => {
    expect(await here.run(command)).toMatchObject({ code: 2, out: "", err: expect.stringContaining(named) });
  });

  test("RESIDUALAUTH_STREAM serves token, verify and audit, and --json serves token and serve", async () => {
    const { token } = await here.json("token --principal p");
    expect((await (await service.call("GET", "/v1/me", undefined, token)).json()).streams).toEqual(["acme"]);
    expect([(await here.json("verify")).valid, (await here.json("audit")).events > 0]).toEqual([true, true]);
    const serving = here.start("serve --port 0 --json");
    expect(JSON.parse(await until(() => serving.out)).url).toMatch(/^http:/);
    await serving.stop();
  });

  test("keys for a mistyped log are said to be new", async () => {
    expect((await here.run("keys rotate --log lgo.db")).err).toContain("Made a new key file");
  });
});
