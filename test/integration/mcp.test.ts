import { copyFileSync, existsSync, mkdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { main, root, workplace } from "../support/processes.ts";
import { grant, revoke } from "../support/streams.ts";

const here = workplace();
const clients = [];
const append = (...events) => service.call("POST", "/v1/streams/acme/events", { events });
let service;

beforeAll(async () => {
  service = await here.serve();
  await service.call("PUT", "/v1/streams/acme", { owner: "org", clock: "wall" });
  await append(
    grant("root", "org", "manager", { resource: "files/*" }),
    grant("g", "manager", "agent", { resource: "files/open/*" }),
  );
});
afterAll(() => Promise.all(clients.map((client) => client.close())));

async function agentOf(...args) {
  const client = new Client({ name: "test", version: "1" });
  const env = {
    RESIDUALAUTH_LOG: service.url,
    RESIDUALAUTH_TOKEN: await service.mint("agent"),
    RESIDUALAUTH_STREAM: "acme",
  };
  await client.connect(
    new StdioClientTransport({
      command: process.execPath,
      args: [main, ...args],
      env,
      cwd: here.cwd,
      stderr: "ignore",
    }),
  );
  clients.push(client);
  return { client, call: (name, given = {}) => client.callTool({ name, arguments: given }) };
}

test("an agent checks, explains, lists, delegates and revokes in its own name only", async () => {
  const { call } = await agentOf("mcp");
  const need = { action: "edit_doc", resource: "files/open/a" };
  expect((await call("authz_check", need)).structuredContent.path).toEqual(["root", "g"]);
  expect((await call("authz_explain", { ...need, action: "change_acl" })).structuredContent.explanation).toMatch(
    /INSUFFICIENT_PRIVILEGE/,
  );
  expect((await call("authz_list")).structuredContent.grants.map(({ grant_id }) => grant_id)).toEqual(["g"]);
  const terms = { subject: "helper", privilege: "View", resource: "files/open/a", ttl: "5m" };
  const { grant_id, parent } = (await call("authz_delegate", terms)).structuredContent;
  expect([parent, (await call("authz_revoke", { grant_id })).structuredContent.ended]).toEqual(["g", 1]);
  for (const refused of [
    call("authz_delegate", { ...terms, issuer: "org" }),
    call("authz_delegate", { ...terms, resource: "files/*" }),
    call("authz_revoke", { grant_id: "root" }),
  ]) {
    expect((await refused).isError).toBe(true);
  }
});

test("a sub-agent's token goes to a private file, and never to the model", async () => {
  const { call } = await agentOf("mcp", "--token-dir", "tokens");
  const answer = await call("authz_delegate", { name: "reader", actions: ["read_doc"] });
  const { subject, token_file } = answer.structuredContent;
  const token = readFileSync(token_file, "utf8").trim();
  expect([JSON.stringify(answer).includes(token.split(".")[2]), statSync(token_file).mode & 0o777]).toEqual([
    false,
    0o600,
  ]);
  expect((await (await service.call("GET", "/v1/me", undefined, token)).json()).principal).toBe(subject);
});

describe("the gate in front of the real file-system server", () => {
  const at = (path) => join(here.cwd, path);
  let agent;
  beforeAll(async () => {
    for (const folder of ["open", "closed"]) mkdirSync(at(folder));
    here.file("closed/secret", "classified");
    symlinkSync(at("closed"), at("open/link"));
    symlinkSync(at("closed/new"), at("open/dangling"));
    copyFileSync(join(root, "examples/filesystem-map.json"), at("map.json"));
    agent = await agentOf(
      "gate",
      "--map",
      "map.json",
      "--",
      process.execPath,
      join(root, "node_modules/@modelcontextprotocol/server-filesystem/dist/index.js"),
      here.cwd,
    );
  });

  test("passes an allowed call, and lists only mapped tools", async () => {
    expect((await agent.call("write_file", { path: "closed/../open/./a", content: "hello" })).isError).toBeFalsy();
    expect(readFileSync(at("open/a"), "utf8")).toBe("hello");
    expect((await agent.call("list_directory", { path: at("open") })).content[0].text).toContain("[FILE] a");
    expect((await agent.client.listTools()).tools).toHaveLength(6);
  });

  test.each([
    ["read_text_file", { path: "closed/secret" }, /NO_VERIFIED_GRANT/],
    ["read_text_file", { path: "open/../closed/secret" }, /files\/closed\/secret/],
    ["read_text_file", { path: "open/link/secret" }, /through a link/],
    ["read_text_file", { path: "../elsewhere" }, /outside the gate's root/],
    ["list_directory", { path: "." }, /"files\/\*"/],
    ["list_directory", { path: 'open/.."' }, /different ways/],
    ["read_multiple_files", { paths: ["open/a", "closed/secret"] }, /NO_VERIFIED_GRANT/],
    ["write_file", { path: "open/dangling", content: "x" }, /through a link/],
    ["move_file", { source: "open/a", destination: "closed/new" }, /NO_VERIFIED_GRANT/],
    ["create_directory", { path: "closed/new" }, /not in the gate's map/],
  ])("stops %s %j, and says why", async (tool, given, why) => {
    const { isError, content } = await agent.call(tool, given);
    expect([isError, existsSync(at("closed/new"))]).toEqual([true, false]);
    expect(content[0].text).toMatch(why);
  });

  test("passes no request that would go round the map", () =>
    expect(agent.client.readResource({ uri: "file:///x" })).rejects.toThrow(/does not pass/));

  test("stops the same call after a revoke, and when the service is down", async () => {
    const write = async () => (await agent.call("write_file", { path: "open/b", content: "x" })).content[0].text;
    await append(revoke("root"));
    expect(await write()).toMatch(/CASCADE_REVOKED/);
    await append(grant("again", "org", "agent", { resource: "files/*" }));
    await service.stop();
    expect([await write(), existsSync(at("open/b"))]).toEqual([expect.stringMatching(/cannot be reached/), false]);
  });
});
