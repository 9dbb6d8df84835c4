/** What a call waits for, and what happens meanwhile. */
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { ResidualAuthError } from "../../../schemas/errors.ts";
import { metaKeys } from "../../../services/gate/protocol/mcp.ts";
import { connect } from "../../../services/library/connect.ts";
import { writeTree } from "../../support/gate.ts";
import { gateRig } from "../../support/gate-rig.ts";
import { scratch, sleep, until } from "../../support/processes.ts";
import { grant, revoke } from "../../support/streams.ts";

const onPath = { resource: "files/{path}", arguments: { path: "path" } };
const map = {
  version: 2,
  root: ".",
  tools: { read: { action: "View", ...onPath }, erase: { action: "Manage", ...onPath, approval: true } },
};

async function start(onFinished = onTestFinished) {
  const { backend } = await connect(":memory:");
  await backend.create("acme", { owner: "org", clock: "wall" });
  await backend.append("acme", [grant("g", "org", "bot", { resource: "files/*", budget: { calls: 100 } })]);
  const folder = scratch();
  writeTree(folder, { "a/x": "", "b/x": "" });
  const rig = gateRig({ backend, stream: "acme", folder, map });
  onFinished(() => rig.close().then(() => backend.close()));
  const events = async () => (await backend.events("acme")).events;
  const sentCall = (id) => rig.sent.find((message) => message.id === id);
  return Object.assign(rig, {
    backend,
    folder,
    sentCall,
    call: (name, path, more) => rig.ask("tools/call", { name, arguments: { path }, ...more }),
    charges: async () => (await events()).filter(({ verdict }) => verdict.outcome === "allow").length,
    told: async (id) => JSON.stringify(await until(() => rig.answers.get(id))),
    revoke: (id) => backend.append("acme", [revoke(id)]),
    /** An approved call to erase `path`, which waits for the folder that a slow call holds. */
    async approvedBehindSlowCall(path = "a/x") {
      const waiting = rig.call("erase", path);
      const { request } = await until(async () => (await backend.requests.list("acme", {})).requests[0]);
      const slow = rig.call("read", "a");
      await until(() => sentCall(slow));
      await backend.requests.answer("acme", request, "approve", {});
      const approval = (await events()).findLast(({ type }) => type === "grant").grant_id;
      await sleep(100);
      return { waiting, approval, free: () => rig.serverSays({ id: slow, result: {} }) };
    },
  });
}

test.concurrent.for([0, 600, 3_000])(
  "an approved call that waits for a path is never sent after its revoke, and locks nothing, when the path frees %i ms later",
  async (ms, { expect, onTestFinished }) => {
    const rig = await start(onTestFinished);
    const { waiting, approval, free } = await rig.approvedBehindSlowCall();
    await rig.revoke(approval);
    await sleep(ms);
    free();
    expect(await rig.told(waiting)).toMatch(/Denied, and the tool was not run/);
    expect([rig.sentCall(waiting), rig.isLocked(), await rig.charges()]).toEqual([undefined, false, 1]);
  },
);

test("an approved call that is cancelled while it waits for a path is not charged, and its approval is kept", async () => {
  const rig = await start();
  const { waiting, free } = await rig.approvedBehindSlowCall();
  rig.cancel(waiting);
  free();
  expect(await rig.charges()).toBe(1);
  const again = rig.call("erase", "a/x");
  await until(() => rig.sentCall(again));
  expect(rig.sentCall(waiting)).toBeUndefined();
});

test("an approved call whose path has come to lead elsewhere is refused, and not charged", async () => {
  const rig = await start();
  const { waiting, free } = await rig.approvedBehindSlowCall("a/link");
  symlinkSync("../b/x", join(rig.folder, "a/link"));
  free();
  expect(await rig.told(waiting)).toMatch(/Denied, and the tool was not run/);
  expect([rig.sentCall(waiting), await rig.charges()]).toEqual([undefined, 1]);
});

test("a call that waits for the server's handshake is decided after it", async () => {
  const rig = await start();
  const id = rig.ask("tools/call", { name: "read", arguments: { path: "a" } }, true);
  const greeting = await until(() => rig.sent[0]);
  await rig.revoke("g");
  rig.serverSays({ id: greeting.id, result: {} });
  expect(await rig.told(id)).toMatch(/Denied, and the tool was not run.*REVOKED/);
  expect([rig.sentCall(id), await rig.charges()]).toEqual([undefined, 0]);
});

test("a call of a revision that cannot be bridged is not charged", async () => {
  const rig = await start();
  const id = rig.call("read", "a", { _meta: { [metaKeys.version]: "2099-01-01" } });
  rig.serverSays({ id: (await until(() => rig.sent[0])).id, error: { code: -32601, message: "Unknown" } });
  rig.serverSays({ id: (await until(() => rig.sent[1])).id, result: {} });
  expect([await rig.told(id), await rig.charges()]).toEqual([expect.stringMatching(/-32022.*"supported"/), 0]);
});

test("an allow that was long on its way is confirmed before the call is sent", async () => {
  const rig = await start();
  const append = rig.backend.append.bind(rig.backend);
  rig.backend.append = async (...attempt) => {
    rig.backend.append = append;
    const verdicts = await append(...attempt);
    await rig.revoke("g");
    await sleep(75);
    return verdicts;
  };
  const id = rig.call("read", "a");
  expect([await rig.told(id), rig.sentCall(id)]).toEqual([expect.stringMatching(/not run.*REVOKED/), undefined]);
});

test.for([
  ["a revoke before the server names it", (rig, id) => rig.revoke("g").then(() => rig.told(id)), () => {}],
  ["the end of its connection", () => {}, (rig) => rig.close()],
])("a task is cancelled at the server after %s", async ([, before, after]) => {
  const rig = await start();
  const id = rig.call("read", "a", { task: {} });
  await until(() => rig.sentCall(id));
  await before(rig, id);
  rig.serverSays({ id, result: { task: { taskId: "t", status: "working" } } });
  await after(rig);
  expect(rig.sent.at(-1)).toMatchObject({ method: "tasks/cancel", params: { taskId: "t" } });
});

test.for([
  new ResidualAuthError("UNAVAILABLE", "db.internal:5432/ledger cannot be reached."),
  new ResidualAuthError("DAMAGED", "db.internal:5432/ledger is damaged."),
  new Error("EACCES: db.internal:5432/ledger"),
])("only the operator hears where it was that %s", async (error) => {
  const rig = await start();
  const running = rig.call("read", "a");
  await until(() => rig.sentCall(running));
  const { append } = rig.backend;
  rig.backend.append = rig.backend.checks = () => Promise.reject(error);
  const told = [await rig.told(rig.call("read", "b")), await rig.told(running)];
  expect(told).toEqual([expect.stringMatching(/not run: The (log|gate)/), expect.stringMatching(/Cancelled while/)]);
  rig.backend.append = append;
  await rig.results.flush();
  expect(JSON.stringify([told, await rig.backend.events("acme")])).not.toContain("db.internal");
  expect(rig.warnings.join()).toContain("db.internal:5432/ledger");
});
