/** What one account can hold of a listening gate. Sessions, processes and refusals are counted, and nothing is timed. */
import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { office, post } from "../support/gateway.ts";
import { until } from "../support/processes.ts";
import { grant } from "../support/streams.ts";

/**
 * A server in the shell, so that hundreds are cheap. It answers everything but a call, and notes in the file `$1` its
 * start and what it leaves unanswered. A stubborn one notes how many others live, and outlasts its input
 * and SIGTERM if its client is called "stay".
 */
const server = `
if [ "$2" = stubborn ]; then
  trap '' TERM
  others=0
  while read -r what pid; do [ "$what" = start ] && kill -0 "$pid" 2>/dev/null && others=$((others + 1)); done <"$1"
  echo "others $others" >>"$1"
fi
echo "start $$" >>"$1"
while read -r line; do
  case $line in
    *'"tools/call"'*) echo "call $$" >>"$1" ;;
    *'"notifications/cancelled"'*) echo "cancel $$" >>"$1" ;;
    *'"id":'*)
      id=\${line#*'"id":'}
      echo '{"jsonrpc":"2.0","id":'"\${id%%,*}"',"result":{"protocolVersion":"2025-11-25","capabilities":{},"tools":[]}}'
      case $line in *'"stay"'*) stays=1 ;; esac ;;
  esac
done
[ "$2$stays" = stubborn1 ] && exec sleep 60
`;

let here;
beforeAll(async () => {
  const map = { version: 2, tools: { hang: { action: "View", resource: "desk/main" } } };
  here = await office("", { "map.json": JSON.stringify(map), "server.sh": server });
});

async function hire() {
  const name = `agent-${randomUUID()}`;
  await here.append(grant(name, "org", name, { resource: "desk/*", delegable: true }));
  return here.service.mint(name);
}

async function subAgentOf(token) {
  const response = await here.service.call(
    "POST",
    "/v1/streams/acme/delegate",
    { name: "sub", delegable: true },
    token,
  );
  return (await response.json()).token;
}

function isAlive(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

async function startGate(flags = "", manner = "meek") {
  const notes = here.file(randomUUID(), "");
  const words = [...flags.split(" ").filter(Boolean), "--", "sh", "server.sh", notes, manner];
  const { url, stop } = await here.listen("map.json", words);
  const over = new AbortController();
  onTestFinished(async () => {
    over.abort();
    await stop("SIGTERM");
  });
  const noted = (what) =>
    readFileSync(notes, "utf8")
      .split("\n")
      .flatMap((line) => (line.startsWith(what) ? Number(line.split(" ")[1]) : []));
  const streams = [];
  let ids = 0;
  const send = ({ token, id }, method, message, signal = over.signal) =>
    fetch(url, {
      method,
      signal,
      headers: {
        authorization: `Bearer ${token}`,
        "content-type": "application/json",
        ...(id && { "mcp-session-id": id }),
      },
      body: message && JSON.stringify({ jsonrpc: "2.0", id: ++ids, ...message }),
    });
  const gate = {
    url,
    noted,
    processes: () => noted("start").filter(isAlive).length,
    end: (session) => send(session, "DELETE"),
    ping: async (session) => (await send(session, "POST", { method: "ping" })).status,
    async open(token) {
      const response = await send({ token }, "POST", {
        method: "initialize",
        params: { clientInfo: { name: "stay" } },
      });
      const { status, headers } = response;
      const [id, retryAfter] = [headers.get("mcp-session-id"), headers.get("retry-after")];
      return { token, id, status, retryAfter, text: await response.text() };
    },
    /** A session with its stream open, which is therefore never idle. */
    async hold(token) {
      const session = await gate.open(token);
      if (session.id) streams.push(await send(session, "GET"));
      return session;
    },
    async vanishDuringCall(session) {
      const [client, before] = [new AbortController(), noted("call").length];
      const call = { method: "tools/call", params: { name: "hang", arguments: {} } };
      const sent = send(session, "POST", call, client.signal).catch(() => {});
      await until(() => noted("call").length > before);
      client.abort();
      await sent;
    },
  };
  return gate;
}

async function times(count, make) {
  const made = [];
  while (made.length < count) made.push(await make());
  return made;
}

function tally(responses) {
  const byStatus = {};
  for (const { status } of responses) byStatus[status] = (byStatus[status] ?? 0) + 1;
  return byStatus;
}

test("eight sub-agents that ask for 32 sessions each share one allowance, and nobody else is evicted or refused", async () => {
  const [gate, top, other] = [await startGate(), await hire(), await hire()];
  const earlier = await gate.open(other);
  const sessions = [];
  let parent = top;
  for (let n = 0; n < 8; n++) {
    const token = await subAgentOf(n % 2 ? parent : top);
    sessions.push(...(await times(32, () => gate.hold(token))));
    parent = token;
  }
  expect([await gate.ping(earlier), (await gate.open(await hire())).status]).toEqual([200, 200]);
  expect([tally(sessions), gate.processes()]).toEqual([{ 200: 64, 429: 192 }, 66]);
  expect(await gate.open(top)).toMatchObject({
    status: 429,
    retryAfter: expect.stringMatching(/^\d+$/),
    text: expect.stringMatching(/sub-agents may have 64 sessions.*--max-sessions/),
  });
});

test("a full gate closes no session of another account, and keeps its last places for those that have none", async () => {
  const gate = await startGate("--max-sessions 100 --max-connections 8");
  const [greedy, idle] = [await hire(), await gate.open(await hire())];
  expect(tally(await times(8, () => gate.hold(greedy)))).toEqual({ 200: 5, 429: 3 });
  const late = await times(3, async () => gate.open(await hire()));
  expect(late).toMatchObject([
    { status: 200 },
    { status: 200 },
    { status: 429, retryAfter: expect.stringMatching(/^\d+$/), text: expect.stringMatching(/8 .*--max-connections/) },
  ]);
  expect([await gate.ping(idle), gate.processes()]).toEqual([200, 8]);
});

test("on a full gate, an idle connection that holds no session gives way to a newcomer", async () => {
  const gate = await startGate("--max-connections 2");
  const answers = await times(4, async () => post(gate.url, await hire(), "tools/list"));
  expect([tally(answers), gate.processes()]).toEqual([{ 200: 4 }, 2]);
});

test("32 clients that vanish during calls do not lock their principal out", async () => {
  const [gate, token] = [await startGate("--max-sessions 32 --disconnect-timeout 1h"), await hire()];
  await times(32, async () => gate.vanishDuringCall(await gate.open(token)));
  expect([tally(await times(32, () => gate.hold(token))), gate.processes()]).toEqual([{ 200: 32 }, 32]);
});

test("32 clients that vanish during calls leave no process, and one that is still there keeps its session", async () => {
  const [gate, token] = [await startGate("--disconnect-timeout 1s"), await hire()];
  const [present, quiet] = [await gate.hold(token), await gate.open(token)];
  await gate.vanishDuringCall(present);
  await until(() => gate.noted("cancel").length === 1);
  await times(32, async () => gate.vanishDuringCall(await gate.open(token)));
  await until(() => gate.processes() === 2);
  expect([await gate.ping(present), await gate.ping(quiet)]).toEqual([200, 200]);
});

test("a session's place is taken until its process is gone, whether it was ended or made room", async () => {
  const [gate, token] = [await startGate("--max-sessions 2", "stubborn"), await hire()];
  const [first] = await times(2, () => gate.open(token));
  await gate.end(first);
  const next = await Promise.all([1, 2, 3, 4].map(() => gate.hold(token)));
  expect([Math.max(...gate.noted("others")) + 1, gate.processes()]).toEqual([2, 2]);
  expect(tally(next)).toEqual({ 200: 2, 429: 2 });
});
