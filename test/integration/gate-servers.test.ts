/** The official clients drive the official servers through the gate, with the maps that we ship or draft. */
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { fileServer, writeTree } from "../support/gate.ts";
import { connect, everythingServer, modern, office, revisions } from "../support/gateway.ts";
import { launch, mcpPython, root, until } from "../support/processes.ts";
import { grant } from "../support/streams.ts";

const shipped = (name) => readFileSync(join(root, `examples/maps/${name}.json`), "utf8");
const python = mcpPython();
let here;
let token;

const servers = {
  everything: {
    command: () => everythingServer,
    tools: ["echo", "get-sum"],
    calls: [
      ["get-sum", { a: 2, b: 3 }, /is 5/],
      ["get-sum", { a: 200, b: 3 }, /Denied.*ARGUMENT_REFUSED/],
      ["echo", { message: "hello" }, /hello/],
      ["get-env", {}, /Denied.*ACTION_NOT_GRANTED/],
    ],
  },
  filesystem: {
    command: () => [process.execPath, fileServer, here.cwd],
    tools: ["list_directory", "read_text_file", "write_file"],
    calls: [
      ["write_file", { path: "notes/a", content: "mine" }, /Successfully/],
      ["read_text_file", { path: "notes/a" }, /^mine$/],
      ["list_directory", { path: "notes" }, /\[FILE\] a/],
      ["read_text_file", { path: "notes/link/pay.txt" }, /Denied.*through a link/],
      ["read_text_file", { path: "hr/pay.txt" }, /Denied.*NO_VERIFIED_GRANT/],
    ],
  },
  git: {
    command: () => [join(python, "mcp-server-git")],
    tools: ["git_add", "git_status"],
    calls: [
      ["git_add", { repo_path: "shop", files: ["a.txt"] }, /staged/i],
      ["git_status", { repo_path: "shop" }, /new file: +a.txt/],
      ["git_commit", { repo_path: "shop", message: "m" }, /Denied.*ACTION_NOT_GRANTED/],
      ["git_status", { repo_path: "hr" }, /Denied.*NO_VERIFIED_GRANT/],
    ],
  },
};

beforeAll(async () => {
  here = await office(
    "",
    Object.fromEntries(["filesystem", "git", "fetch"].map((name) => [`${name}.json`, shipped(name)])),
  );
  writeTree(here.cwd, { "hr/pay.txt": "salaries", "notes/link": "-> ../hr", "shop/a.txt": "a" });
  for (const repository of ["shop", "hr"]) execFileSync("git", ["init", "-q", join(here.cwd, repository)]);
  here.file("everything.json", (await here.run(["map", "--", ...everythingServer])).out);
  const mapOf = (name) => JSON.parse(readFileSync(join(here.cwd, `${name}.json`)));
  await here.append(
    ...[...Object.keys(servers), "fetch"].map((name) => ({ type: "amend", by: "org", actions: mapOf(name).actions })),
    grant("sums", "org", "bot", { resource: "everything/*", actions: ["get-sum"], where: { a: { max: 100 } } }),
    grant("echo", "org", "bot", { resource: "everything/*", actions: ["echo"] }),
    grant("files", "org", "bot", { resource: "files/notes/*", actions: servers.filesystem.tools }),
    grant("git", "org", "bot", { resource: "git/shop", actions: servers.git.tools }),
  );
  token = await here.service.mint("bot");
});

const onStdio = (name, command, map = `${name}.json`) =>
  here.stdio(map, ["--", ...command], { RESIDUALAUTH_TOKEN: token });

describe.for(Object.entries(servers))("the %s server", ([name, { command, tools, calls }]) => {
  const expected = (revision) => ({ revision, tools, said: calls.map(([, , said]) => expect.stringMatching(said)) });
  let gate;
  let ways;
  beforeAll(async () => {
    gate = await here.listen(`${name}.json`, ["--", ...command()]);
    ways = revisions.flatMap((revision) =>
      [onStdio(name, command()), { url: gate.url, token }].map((to) => ({ revision, to })),
    );
    return () => gate.stop("SIGTERM");
  });

  test("has exactly the tools and arguments of its map", () =>
    expect(gate.err).not.toMatch(/Unmapped|gone|Changed|does not list/));

  test("serves the TypeScript client on both revisions, over stdio and HTTP", async () => {
    for (const { revision, to } of ways) {
      const agent = await connect(revision, to);
      const found = { revision: agent.client.getNegotiatedProtocolVersion(), tools: await agent.tools(), said: [] };
      for (const [tool, args] of calls) found.said.push(await agent.call(tool, args));
      expect(found).toEqual(expected(revision));
      await agent.client.close();
    }
  });

  test("serves the Python client on both revisions, over stdio and HTTP", async () => {
    const plans = ways.map(({ revision, to }) => ({
      to,
      mode: revision === modern ? modern : "legacy",
      calls: calls.map((call) => call.slice(0, 2)),
    }));
    const run = await launch(join(python, "python"), [join(root, "test/integration/mcp_client.py")], {
      input: JSON.stringify(plans),
    }).done;
    expect(run.code, run.err.slice(-3_000)).toBe(0);
    expect(run.lines[0]).toEqual(ways.map(({ revision }) => expected(revision)));
  });
});

test("a client that can be asked for input falls back to an older server's own revision, and is asked", async () => {
  const map = { version: 2, tools: { "trigger-elicitation-request": { action: "echo", resource: "everything/*" } } };
  const { url } = await here.listen(here.file("asks.json", JSON.stringify(map)), ["--", ...everythingServer]);
  const agent = await connect(null, { url, token }, { mode: "auto", capabilities: { elicitation: { form: {} } } });
  agent.client.setRequestHandler("elicitation/create", () => ({ action: "decline" }));
  expect(await agent.call("trigger-elicitation-request")).toMatch(/declined/);
});

test("the fetch server reads what is granted, and is sent nothing else", async () => {
  const asked = [];
  const site = createServer(
    (request, response) =>
      asked.push(request.url) && response.writeHead(200, { "content-type": "text/plain" }).end("a page"),
  );
  await once(site.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => site.close().closeAllConnections());
  const origin = `http://127.0.0.1:${site.address().port}`;
  await here.append(grant("web", "org", "bot", { resource: `${origin}/public/*`, privilege: "View" }));
  const to = onStdio("fetch", [join(python, "mcp-server-fetch"), "--ignore-robots-txt", "--allow-private-ips"]);
  const agent = await connect(modern, { ...to, env: { ...to.env, NO_PROXY: "127.0.0.1" } });
  expect(await agent.tools()).toEqual(["fetch"]);
  expect(await agent.call("fetch", { url: `${origin}/public/search?q=50%25` })).toMatch(/a page/);
  for (const path of ["admin", "public/..?page=admin", "public/%2e%2e/admin"]) {
    expect(await agent.call("fetch", { url: `${origin}/${path}` })).toMatch(/^Denied/);
  }
  expect([asked, agent.err]).toEqual([["/public/search?q=50%25"], expect.not.stringMatching(/Unmapped|gone|Changed/)]);
});

test("a write too large for the file-system server fails alone, or else the gate says what ended the server", async () => {
  const write = { path: "notes/large", content: "x".repeat(11 << 20) };
  const agent = await connect("legacy", onStdio("filesystem", servers.filesystem.command()));
  expect(await agent.call("write_file", write)).toMatch(/this server takes 10,000,000/);
  expect([await agent.call("list_directory", { path: "notes" }), existsSync(join(here.cwd, write.path))]).toEqual([
    expect.stringMatching(/link/),
    false,
  ]);
  const unbounded = here.file(
    "unbounded.json",
    JSON.stringify({ ...JSON.parse(shipped("filesystem")), max_request_bytes: undefined }),
  );
  const doomed = await connect("legacy", onStdio("filesystem", servers.filesystem.command(), unbounded));
  expect(await doomed.call("write_file", write)).toMatch(/has ended.*after a request of 11,5.*max_request_bytes/);
});

test("a map that the server has outgrown is reported", async () => {
  const map = JSON.parse(shipped("filesystem"));
  const { read_file, write_file, ...others } = map.tools;
  map.tools = {
    ...others,
    erase: read_file,
    write_file: { ...write_file, schema: "0", arguments: { path: "path", mode: "text" } },
  };
  const agent = await connect(
    "legacy",
    onStdio("filesystem", servers.filesystem.command(), here.file("old.json", JSON.stringify(map))),
  );
  await agent.tools();
  await until(() => /Unmapped.*"read_file".*gone.*"erase".*Changed.*"write_file".*"write_file.mode"/s.test(agent.err));
  expect(agent.err).toMatch(/amend --stream acme --actions erase=Manage/);
});
