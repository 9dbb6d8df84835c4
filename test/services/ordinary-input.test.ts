/** Input that ordinary programs and people send, through every way in. */
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { Client } from "../../services/client/index.ts";
import { open } from "../../services/library/index.ts";
import { adminToken, workplace } from "../support/processes.ts";
import { grant, mayEdit } from "../support/streams.ts";

const here = workplace();
const s = "/v1/streams/acme";
const long = "12345678901234567890";
const entities = { subject: { type: "agent", id: "ann" }, action: { name: "edit_doc" } };
const doc = (id) => ({ type: "doc", id });
let service;

const post = async (route, body) => {
  const response = await service.call("POST", `${s}/${route}`, body);
  return response.headers.get("content-type").includes("json") ? response.json() : response.text();
};
const head = async () => (await (await service.call("GET", s)).json()).head;

beforeAll(async () => {
  service = await here.serve();
  await service.call("PUT", s, { owner: "org", clock: "wall" });
  const capped = grant("c", "org", "cal", { where: { id: { in: [12345678901234567000] } } });
  await post("events", { events: [grant("a", "org", "ann", { resource: "docs/*" }), grant("b", "org", "bo"), capped] });
});

test("a batch with one name that is no resource can give 999 answers and one denial", async () => {
  const names = Array.from({ length: 1_000 }, (_, n) => (n === 7 ? "docs/Q3 *DRAFT*.docx" : `docs/${n}`));
  const queries = names.map((resource) => mayEdit("ann", { resource }));
  const wanted = names.map((_, n) => n !== 7);
  for (const connection of [await open(here.log), new Client({ url: service.url, token: adminToken })]) {
    onTestFinished(() => connection.close());
    const stream = connection.stream("acme");
    await expect(stream.checks(queries)).rejects.toMatchObject({ code: "BAD_INPUT", index: 7 });
    const decisions = await stream.checks(queries, { on_invalid: "deny" });
    expect(decisions.map(({ allowed }) => allowed)).toEqual(wanted);
    expect(decisions[7]).toMatchObject({
      invalid: true,
      reasons: [],
      at: decisions[0].at,
      message: expect.stringMatching(/^"resource"/),
    });
    const odd = [null, {}, mayEdit("ann", { at: 99 }), mayEdit("ann", { args: { a: {} } }), mayEdit("ann", { tme: 1 })];
    expect((await stream.checks(odd, { on_invalid: "deny" })).map(({ invalid }) => invalid)).toEqual(
      odd.map(() => true),
    );
    await expect(async () => stream.checks([], { on_invalid: "allow" })).rejects.toMatchObject({ field: "on_invalid" });
    expect(await stream.allows(mayEdit("ann", { resource: "docs/Q3 %2ADRAFT%2A.docx" }))).toBe(true);
  }
  const { evaluations } = await post("access/v1/evaluations", {
    ...entities,
    evaluations: names.map((id) => ({ resource: doc(id) })),
  });
  expect(evaluations.map(({ decision }) => decision)).toEqual(wanted);
});

test("a number that would be rounded is refused by its field, in a body, a query, a file and a flag", async () => {
  const before = await head();
  const call = `"actor":"cal","action":"edit_doc","resource":"docs/a","args":{"id":${long}}`;
  const who = await service.call("GET", `${s}/who?action=edit_doc&resource=x&args={"id":${long}}`);
  expect([
    await post("requests", `{${call}}`),
    await post("events", `{"events":[{"type":"attempt",${call}}]}`),
    await who.json(),
  ]).toMatchObject(
    ["args.id", "events.0.args.id", "args.id"].map((field) => ({
      status: 400,
      field,
      detail: expect.stringContaining(long),
    })),
  );
  here.file("a.jsonl", `{"type":"attempt",${call}}\n`);
  here.file("a.csv", `type,actor,action,resource,args\nattempt,cal,edit_doc,docs/a,"{""id"":${long}}"\n`);
  const commands = ["ingest a.jsonl", "ingest a.csv", `check cal edit_doc docs/plan --args {"id":${long}}`];
  for (const { code, err } of await Promise.all(commands.map((command) => here.run(`${command} --stream acme`))))
    expect([code, err]).toEqual([2, expect.stringContaining(`"args.id" is ${long}`)]);
  expect(await head()).toBe(before);
});

test("to AuthZEN such a number is its digits, so it neither fails the request nor passes for its neighbour", async () => {
  const ask = (id, number) =>
    post(
      "access/v1/evaluation",
      JSON.stringify({
        ...entities,
        subject: { type: "agent", id },
        resource: doc("docs/plan"),
        context: { id: 0 },
      }).replace('"id":0', `"id":${number}`),
    );
  const answers = [await ask("ann", long), await ask("cal", long), await ask("cal", "12345678901234567000")];
  expect(answers.map(({ decision }) => decision)).toEqual([true, false, true]);
});

test("to AuthZEN a null is a field that was left out", async () => {
  const request = {
    ...entities,
    action: { name: "edit_doc", properties: null },
    resource: doc("docs/plan"),
    context: null,
  };
  expect(await post("access/v1/evaluation", request)).toMatchObject({ decision: true });
  expect(await post("access/v1/evaluations", { ...request, evaluations: null, options: null })).toMatchObject({
    decision: true,
  });
  const inherits = {
    ...request,
    context: { via: "bo", purpose: null },
    evaluations: [{ context: null, subject: null }, { context: {} }],
  };
  expect((await post("access/v1/evaluations", inherits)).evaluations).toMatchObject([
    { decision: false, context: { reasons: [{}] } },
    { decision: true },
  ]);
  for (const kind of ["subject", "resource", "action"])
    for (const page of [null, { token: null, limit: null }])
      expect((await post(`access/v1/search/${kind}`, { ...request, page })).results.length, kind).toBeGreaterThan(0);
});

test("an AuthZEN page token holds whatever the order of keys, and for no other search", async () => {
  const search = (context, token) =>
    post("access/v1/search/subject", { ...entities, resource: doc("docs/plan"), context, page: { limit: 1, token } });
  const { page, results } = await search({ a: 1.5, b: { c: 1, d: [{ e: 1, f: 2 }] } });
  const next = await search({ b: { d: [{ f: 2, e: 1 }], c: 1 }, a: 1.5 }, page.next_token);
  expect([results[0].id, next.results?.[0].id]).toEqual(["ann", "bo"]);
  expect(await search({ a: 2 }, page.next_token)).toMatch(/not from this search/);
});
