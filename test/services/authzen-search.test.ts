import { beforeAll, expect, test } from "vitest";
import { workplace } from "../support/processes.ts";

const give = (subject, privilege, resource) => ({
  type: "grant",
  grant_id: `${subject} ${resource}`,
  issuer: "org",
  subject,
  privilege,
  resource,
});
const user = (id) => ({ type: "user", id });
const record = (id) => ({ type: "record", id });
const read = { name: "read" };
const readers = { subject: user(), action: read, resource: record("r1") };
let service;

async function search(kind, body, token) {
  const response = await service.call("POST", `/access/v1/search/${kind}`, body, token);
  return response.ok ? response.json() : response.status;
}
const ids = async (...request) => (await search(...request)).results.map(({ id, name }) => id ?? name);

beforeAll(async () => {
  service = await workplace().serve("--port 0 --authzen-stream acme --authzen-resource {type}/{id}");
  await service.call("PUT", "/v1/streams/acme", { owner: "org", actions: { read: "View", write: "Operate" } });
  const events = [
    give("alice", "Operate", "record/r1"),
    give("alice", "View", "record/old/*"),
    give("alice", "View", "invoice/r9"),
    give("bob", "View", "record/r1"),
    give("carol", "View", "*"),
    give("dave", "View", "record/r1"),
    { type: "revoke", grant_id: "dave record/r1", by: "org" },
  ];
  await service.call("POST", "/v1/streams/acme/events", { events });
});

test("a search lists what an evaluation would allow, of the type asked for", async () => {
  expect(await ids("subject", { ...readers, context: { ip: "x" }, unknown: 1 })).toEqual([
    "alice",
    "bob",
    "carol",
    "org",
  ]);
  expect((await search("resource", { subject: user("alice"), action: read, resource: record() })).results).toEqual([
    { ...record("old/*"), properties: { wildcard: true } },
    record("r1"),
  ]);
  expect(await ids("resource", { subject: user("alice"), action: { name: "write" }, resource: record() })).toEqual([
    "r1",
  ]);
  expect(await ids("resource", { subject: user("carol"), action: read, resource: record() })).toEqual(["*"]);
  const actions = await ids("action", { subject: user("bob"), resource: record("r1") });
  expect([actions.includes("read"), actions.includes("write")]).toEqual([true, false]);
});

test("what is unknown gives no results, and what is missing is 400", async () => {
  expect(await ids("subject", { ...readers, subject: { type: "spaceship" } })).toEqual([]);
  expect(await ids("subject", { ...readers, action: { name: "fly" } })).toEqual([]);
  expect(await ids("action", { subject: user("nobody"), resource: record("r1") })).toEqual([]);
  for (const [kind, body] of [
    ["subject", { ...readers, action: undefined }],
    ["subject", { ...readers, resource: record() }],
    ["resource", { action: read, resource: record() }],
    ["resource", { ...readers, resource: record() }],
    ["action", { subject: user("alice") }],
  ])
    expect(await search(kind, body)).toBe(400);
});

test("a principal searches in its own name alone", async () => {
  const token = await service.mint("bob");
  for (const kind of ["resource", "action"])
    expect(await search(kind, { ...readers, subject: user("alice") }, token)).toBe(403);
});

test("pages have no gap and no repeat, show no ended right, and belong to their request", async () => {
  const first = await search("subject", { ...readers, page: { limit: 1 } });
  const page = { token: first.page.next_token };
  await service.call("POST", "/v1/streams/acme/events", {
    events: [{ type: "revoke", grant_id: "bob record/r1", by: "org" }],
  });
  expect([first.results, await search("subject", { ...readers, page })]).toEqual([
    [user("alice")],
    { page: { next_token: "", count: 2 }, results: [user("carol"), user("org")] },
  ]);
  expect(await search("subject", { ...readers, resource: record("r2"), page })).toBe(400);
});
