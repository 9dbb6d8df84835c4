// An MCP server that notes each refund in the file named on its command line. With `hold`, a call runs until it is cancelled.
import { once } from "node:events";
import { appendFileSync } from "node:fs";
import { McpServer } from "@modelcontextprotocol/server";
import { serveStdio } from "@modelcontextprotocol/server/stdio";
import { z } from "zod";

serveStdio(() => {
  const server = new McpServer({ name: "refunds", version: "1" });
  const inputSchema = z.object({ order: z.string(), cents: z.number(), hold: z.boolean() });
  const refund = async ({ order, cents, hold }, { mcpReq }) => {
    appendFileSync(process.argv[2], `${order} ${cents}\n`);
    if (hold) {
      const params = { progressToken: mcpReq._meta.progressToken, progress: 1 };
      await Promise.all([once(mcpReq.signal, "abort"), mcpReq.notify({ method: "notifications/progress", params })]);
    }
    return { content: [{ type: "text", text: "refunded" }] };
  };
  for (const name of ["refund", "refund_or_ask"]) server.registerTool(name, { inputSchema }, refund);
  return server;
});
