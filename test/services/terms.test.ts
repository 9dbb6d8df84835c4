/** Terms through the command line and the service. */
import { beforeAll, expect, test } from "vitest";
import { Client } from "../../services/client/index.ts";
import { adminToken, sleep, workplace } from "../support/processes.ts";
import { grant, mayEdit } from "../support/streams.ts";

const here = workplace({ RESIDUALAUTH_STREAM: "acme" });
const s = "/v1/streams/acme";
let service;
let stream;
beforeAll(async () => {
  service = await here.serve();
  stream = await new Client({ url: service.url, token: adminToken }).create("acme", { owner: "org", clock: "wall" });
});

test("the command line grants terms, shows what is left, and reissues", async () => {
  const out = async (command) => (await here.run(command)).out;
  await here.json("amend --actions refund=operate");
  await here.json(
    'grant --grant-id desk --subject lead --resource orders/* --actions refund,read_doc --where {"cents":{"max":50}} --budget cents=60 --period 1d --note why',
  );
  expect(await out('attempt lead refund orders/1 --args {"cents":45} --tool pay')).toMatch(/allow.*left cents=15/);
  expect(await out('check lead refund orders/1 --args {"cents":45}')).toMatch(/deny {2}BUDGET_SPENT.*15/);
  expect(await out("what lead")).toMatch(
    /Operate.*only refund, read_doc; cents is a number up to 50.*1d; left cents=15/,
  );
  expect(await out("who refund orders/1")).toMatch(/lead +only within its terms, through desk/);
  expect((await here.json("reissue desk --subject deputy")).grants).toMatchObject([{ replaces: "desk" }]);
  expect((await here.run("grant --subject a --resource b --actions refnd")).err).toMatch(/Did you mean "refund"/);
});

test("an AuthZEN request's properties and context are the arguments, and one with two values fits no rule", async () => {
  await stream.apply(grant("z", "org", "zoe", { where: { cents: { max: 5 }, to: { suffix: ".eu" } } }));
  const decide = async (properties, context) => {
    const body = {
      subject: { type: "user", id: "zoe" },
      action: { name: "edit_doc", properties },
      resource: { type: "doc", id: "docs/plan", properties: { owner: { id: 1 } } },
      context,
    };
    return (await (await service.call("POST", `${s}/access/v1/evaluation`, body)).json()).decision;
  };
  expect([
    await decide({ cents: 5 }, { to: "a.eu" }),
    await decide({ cents: 6 }, { to: "a.eu" }),
    await decide({ cents: 5 }, { to: "a.eu", cents: 500 }),
    await decide({ cents: 500 }, { to: "a.eu", cents: 5 }),
  ]).toEqual([true, false, false, false]);
});

test("a sibling is told when the shared budget runs out, and the call that spent it runs to its end", async () => {
  const top = grant("top", "org", "boss", { budget: { calls: 1 } });
  await stream.append([top, grant("one", "boss", "one"), grant("two", "boss", "two")]);
  const as = async (name) => new Client({ url: service.url, token: await service.mint(name) }).stream("acme");
  const heard = (await as("two")).subscribe({ after: (await stream.info()).head })[Symbol.asyncIterator]();
  const tool = (await as("one")).guard(({ signal }) => sleep(150).then(() => signal.aborted), mayEdit("one"));
  expect(await tool()).toBe(false);
  expect((await heard.next()).value).toMatchObject({ type: "spent", spent: [{ grant_id: "top", term: "calls" }] });
  await heard.return();
  await expect(tool()).rejects.toMatchObject({ reasons: [{ code: "BUDGET_SPENT", grant_id: "top", term: "calls" }] });
});

test("only the administrator may say what a grant replaces, and no certificate speaks for a budget", async () => {
  await stream.apply(grant("own", "org", "ann", { resource: "b", budget: { calls: 9 } }));
  const events = [grant("copy", "ann", "bob", { resource: "b", replaces: "own" })];
  expect((await service.call("POST", `${s}/events`, { events }, await service.mint("ann"))).status).toBe(403);
  const refusal = await service.call("POST", `${s}/certificate`, { ...mayEdit("ann", { resource: "b" }), nonce: "n" });
  expect(await refusal.text()).toMatch(/budget/);
  expect(refusal.ok).toBe(false);
});

test("a call whose token is withdrawn is told so, and not that the service is down", async () => {
  await stream.apply(grant("w", "org", "wes"));
  const token = await service.mint("wes");
  const tool = new Client({ url: service.url, token }).stream("acme").guard(async () => {
    await service.call("POST", "/v1/tokens/withdraw", { token });
    await sleep(8_000);
  }, mayEdit("wes"));
  await expect(tool()).rejects.toMatchObject({ code: "UNAUTHENTICATED" });
});
