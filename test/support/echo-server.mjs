// Shows what the gate does to bytes. It answers a call with the line that it got, or as the argument `reply` says.
// A file named on its command line gives the tools that it lists.
import { readFileSync } from "node:fs";
import { createInterface } from "node:readline";

const tools = process.argv[2] && JSON.parse(readFileSync(process.argv[2])).tools;
const offers = tools ? { "server/discover": { capabilities: { tools: {} } }, "tools/list": { tools } } : {};
const send = (line) => process.stdout.write(`${line}\n`);
for await (const line of createInterface({ input: process.stdin })) {
  const { id, method, params } = JSON.parse(line);
  const { reply, megabytes, afterMs = 0, exit, now } = params?.arguments ?? params ?? {};
  const text = megabytes ? "x".repeat(megabytes << 20) : line;
  if (exit) process.exit(0);
  if (id === undefined || method === undefined) continue;
  const answer =
    reply ?? JSON.stringify({ result: offers[method] ?? { content: [{ type: "text", text }] }, jsonrpc: "2.0", id });
  if (now) send(answer);
  else setTimeout(send, afterMs, answer);
}
