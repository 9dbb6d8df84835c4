// A server of the official SDK's second version, for both revisions. With "http" it listens on loopback, and wants a key.
import { createServer } from "node:http";
import { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { acceptedContent, createMcpHandler, inputRequired, McpServer } from "@modelcontextprotocol/server";
import { serveStdio } from "@modelcontextprotocol/server/stdio";
import { z } from "zod";

const says = (value) => ({ content: [{ type: "text", text: JSON.stringify(value) }] });
const seen = { headers: {}, stopped: 0, started: 0 };

function desk() {
  const server = new McpServer({ name: "desk", version: "1" });
  const tool = (name, shape, run) => server.registerTool(name, { inputSchema: z.object(shape) }, run);
  const region = z.string().meta({ "x-mcp-header": "Region" }).optional();
  tool("refund", { order: z.string(), amount: z.number(), region, reason: z.string().optional() }, says);
  tool("seen", {}, (_, context) => says({ ...seen, pid: process.pid, meta: context.mcpReq._meta }));
  tool("broken", {}, () => ({ ...says("a secret of the server's"), isError: true }));
  tool("purge", {}, () => says("purged"));
  tool("slow", { ms: z.number() }, async ({ ms }, { mcpReq }) => {
    seen.started++;
    const progressToken = mcpReq._meta?.progressToken;
    if (progressToken !== undefined)
      await mcpReq.notify({ method: "notifications/progress", params: { progressToken, progress: ms } });
    await sleep(ms, null, { signal: mcpReq.signal }).catch(() => seen.stopped++);
    return says(ms);
  });
  tool("deploy", {}, (_, { mcpReq }) => {
    const requestedSchema = z.object({ sure: z.boolean() });
    if (acceptedContent(mcpReq.inputResponses, "sure", requestedSchema)?.sure) return says("deployed");
    return inputRequired({ inputRequests: { sure: inputRequired.elicit({ message: "Sure?", requestedSchema }) } });
  });
  for (const uri of ["desk://open/a", "desk://closed/b", "other://c"]) {
    server.registerResource(uri, uri, {}, () => ({ contents: [{ uri, text: uri }] }));
  }
  for (const name of ["greet", "hidden"]) {
    server.registerPrompt(name, {}, () => ({ messages: [{ role: "user", content: { type: "text", text: name } }] }));
  }
  return server;
}

if (process.argv[2] === "http") {
  const handler = createMcpHandler(desk);
  const http = createServer(async (request, response) => {
    const { method, headers } = request;
    if (headers.authorization !== "Bearer upstream-key")
      return response.writeHead(401).end(`${headers.authorization} is wrong`);
    const stop = new AbortController();
    response.on("close", () => stop.abort());
    const body = method === "POST" ? Buffer.concat(await request.toArray()) : undefined;
    seen.headers = headers;
    const answer = await handler.fetch(
      new Request("http://localhost/mcp", { method, headers, body, signal: stop.signal }),
    );
    response.writeHead(answer.status, Object.fromEntries(answer.headers)).flushHeaders();
    if (answer.body)
      Readable.fromWeb(answer.body)
        .on("error", () => response.destroy())
        .pipe(response);
    else response.end();
  });
  http.listen(0, "127.0.0.1", () => console.log(`listening on http://127.0.0.1:${http.address().port}/mcp`));
} else serveStdio(desk);
