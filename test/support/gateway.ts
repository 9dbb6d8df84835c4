/** A service, gates in front of servers, and the official client. */
import { join } from "node:path";
import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { onTestFinished } from "vitest";
import { cleanEnv, launch, main, root, until, workplace } from "./processes.ts";

export const modern = "2026-07-28";
export const revisions = [modern, "2025-11-25"];
export const deskServer = [process.execPath, join(root, "test/support/desk-server.mjs")];
export const everythingServer = [
  process.execPath,
  join(root, "node_modules/@modelcontextprotocol/server-everything/dist/index.js"),
];

export async function urlOf(running) {
  running.url = await until(() => {
    if (running.child.exitCode !== null) throw new Error(running.err);
    return / on (http\S+)\n/.exec(running.out)?.[1];
  }, 90_000);
  return running;
}

export const remote = ([program, ...args]) => urlOf(launch(program, [...args, "http"]));

/** A service with the stream `acme`. */
export async function office(flags = "", files = {}) {
  const here = workplace();
  for (const [name, content] of Object.entries(files)) here.file(name, content);
  const service = await here.serve(`--port 0 ${flags}`.trim());
  await service.call("PUT", "/v1/streams/acme", { owner: "org", clock: "wall" });
  const words = (map, more) => ["gate", "--log", service.url, "--stream", "acme", "--map", map, ...more];
  return {
    ...here,
    service,
    words,
    async append(...events) {
      const { verdicts } = await (await service.call("POST", "/v1/streams/acme/events", { events })).json();
      if (!verdicts?.every(({ outcome }) => outcome === "accepted")) throw new Error(JSON.stringify(verdicts));
    },
    /** An actor's attempts and results, once there are so many results. */
    record: (actor, results) =>
      until(async () => {
        const { events } = await (await service.call("GET", "/v1/streams/acme/events?limit=10000")).json();
        const own = events.filter((event) => event.actor === actor);
        return own.filter(({ result }) => result).length >= results && own;
      }),
    listen: (map, more, env) => urlOf(here.start(words(map, ["--listen", "0", ...more]), { env })),
    stdio: (map, more, env) => ({
      command: process.execPath,
      args: [main, ...words(map, more)],
      cwd: here.cwd,
      env: { ...cleanEnv, ...env },
    }),
  };
}

/** `to` is a command, or a URL with a token. */
export async function connect(revision, to, options = {}) {
  const versionNegotiation = { mode: options.mode ?? (revision === modern ? { pin: modern } : "legacy") };
  const client = new Client({ name: "test", version: "1" }, { versionNegotiation, ...options });
  const headers = { authorization: `Bearer ${to.token}`, ...to.headers };
  const transport = to.url
    ? new StreamableHTTPClientTransport(new URL(to.url), { requestInit: { headers } })
    : new StdioClientTransport({ ...to, stderr: "pipe" });
  const agent = { client, transport, err: "" };
  transport.stderr?.on("data", (text) => (agent.err += text));
  await client.connect(transport);
  onTestFinished(() => client.close());
  return Object.assign(agent, {
    tools: async () => (await client.listTools()).tools.map(({ name }) => name).sort(),
    async call(name, args = {}, more = {}) {
      return (await client.callTool({ name, arguments: args }, more)).content[0].text;
    },
  });
}

/** One modern request, as it is written. */
export function post(url, token, method, params = {}, { id = 1, headers, signal } = {}) {
  const _meta = {
    "io.modelcontextprotocol/protocolVersion": modern,
    "io.modelcontextprotocol/clientCapabilities": { elicitation: { form: {} } },
    ...params._meta,
  };
  const name = params.name ?? params.taskId;
  return fetch(url, {
    method: "POST",
    signal,
    headers: {
      ...(token && { authorization: `Bearer ${token}` }),
      "content-type": "application/json",
      accept: "application/json, text/event-stream",
      "mcp-protocol-version": modern,
      "mcp-method": method,
      ...(name && { "mcp-name": name }),
      ...headers,
    },
    body: JSON.stringify({ jsonrpc: "2.0", id, method, params: { ...params, _meta } }, null, 1),
  });
}
