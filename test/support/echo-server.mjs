// Shows what the gate does to bytes. It answers a call with the line that it got, or as the argument `reply` says.
import { createInterface } from "node:readline";

const send = (line) => process.stdout.write(`${line}\n`);
for await (const line of createInterface({ input: process.stdin })) {
  const { id, method, params } = JSON.parse(line);
  const { reply, megabytes, afterMs = 0, exit, now } = params?.arguments ?? params ?? {};
  const text = megabytes ? "x".repeat(megabytes << 20) : line;
  if (exit) process.exit(0);
  if (id === undefined || method === undefined) continue;
  const answer = reply ?? JSON.stringify({ result: { content: [{ type: "text", text }] }, jsonrpc: "2.0", id });
  if (now) send(answer);
  else setTimeout(send, afterMs, answer);
}
