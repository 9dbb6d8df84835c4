// One caller's ways to harm the others, each inside the stated limits. The tests count what a node does under them, and
// the benchmark times its other callers.
import { request } from "node:http";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { attempt, grant, mayEdit } from "./events.mjs";

export const times = (count, make) => Array.from({ length: count }, (_, n) => make(n));

/** A refusal may come before the body has been sent, and a large answer is counted and not kept. */
export function send(url, token, method, path, body, { bodyAfterMs = 0 } = {}) {
  const bytes = body === undefined || Buffer.isBuffer(body) ? body : Buffer.from(JSON.stringify(body));
  const headers = {
    authorization: `Bearer ${token}`,
    ...(bytes && { "content-type": "application/json", "content-length": bytes.length }),
  };
  return new Promise((resolve) => {
    const sent = request(url + path, { method, headers }, (response) => {
      const answer = { status: response.statusCode, retryAfter: response.headers["retry-after"], text: "", bytes: 0 };
      response.on("data", (chunk) => {
        answer.bytes += chunk.length;
        if (answer.bytes < 1 << 18) answer.text += chunk;
      });
      response.on("close", () => resolve(answer));
    }).on("error", (error) => resolve({ status: 0, text: error.message, bytes: 0 }));
    if (bodyAfterMs === 0) return sent.end(bytes);
    sent.flushHeaders();
    setTimeout(() => sent.end(bytes), bodyAfterMs);
  });
}

/** A stream in which "agent" holds one grant, and "nobody" none. */
export async function tenant(url, admin, name) {
  const path = `/v1/streams/${name}`;
  const post = (token, route, body, options) => send(url, token, "POST", `${path}/${route}`, body, options);
  const must = async (answering) => {
    const { status, text } = await answering;
    if (status >= 300 || status === 0) throw new Error(`${status} ${text}`);
    return text;
  };
  const mint = async (principal, role = "principal") =>
    JSON.parse(await must(send(url, admin, "POST", "/v1/tokens", { principal, role, streams: [name] }))).token;
  const record = (events) => must(post(admin, "events", { events }));
  await must(send(url, admin, "PUT", path, { owner: "org", clock: "wall" }));
  await record([grant("root", "org", "agent")]);
  const agent = await mint("agent");
  return {
    ...{ url, path, post, mint, record, agent },
    nobody: await mint("nobody"),
    subAgent: async (child) => JSON.parse(await must(post(agent, "delegate", { name: child }))),
    head: async () => JSON.parse(await must(send(url, admin, "GET", path))).head,
  };
}

/** A channel whose reader takes the status line and nothing more. */
function deafChannel({ url, path }, token) {
  const socket = connect(new URL(url).port, "127.0.0.1");
  socket.write(`GET ${path}/channel HTTP/1.1\r\nhost: x\r\nauthorization: Bearer ${token}\r\n\r\n`);
  return new Promise((resolve) => {
    socket.on("error", () => resolve({ socket, status: 0 }));
    socket.once("data", (head) => resolve({ socket: socket.pause(), status: Number(String(head).slice(9, 12)) }));
  });
}

const frozen = (body) => Buffer.from(JSON.stringify(body));
const batchOf = (actor) => frozen({ events: times(10_000, () => attempt(actor)) });

/** Each prepares a tenant, and gives `round`, which sends the input once and resolves to the answers. */
export const floods = {
  async checks({ post, record, mint }) {
    await record(times(5_000, (n) => grant(`g${n}`, "agent", "busy", { where: { cents: { max: n } } })));
    const token = await mint("busy");
    const body = frozen({ queries: times(10_000, () => mayEdit("busy", { args: { cents: 1e9 } })) });
    return { round: async () => [await post(token, "checks", body)] };
  },
  async channels(here) {
    const opened = [];
    for (let hundreds = 0; hundreds < 20; hundreds++)
      opened.push(...(await Promise.all(times(100, () => deafChannel(here, here.nobody)))));
    for (const { socket, status } of opened) if (status !== 200) socket.destroy();
    const body = frozen({ events: times(1_000, () => attempt("nobody")) });
    return {
      opened: opened.map(({ status }) => status),
      round: async () => [await here.post(here.nobody, "events", body)],
      end: () => opened.map(({ socket }) => socket.destroy()),
    };
  },
  async "late bodies"({ post, nobody }) {
    const body = batchOf("nobody");
    return { round: () => Promise.all(times(100, () => post(nobody, "events", body, { bodyAfterMs: 500 }))) };
  },
  async "sub-agents"({ post, subAgent }) {
    const children = [];
    for (let n = 0; n < 100; n++) children.push(await subAgent(`s${n}`));
    const bodies = children.map(({ subject }) => batchOf(subject));
    return { round: () => Promise.all(children.map(({ token }, n) => post(token, "events", bodies[n]))) };
  },
  async "large terms"({ post, agent }) {
    let made = 0;
    const where = Object.fromEntries(times(32, (rule) => [`a${rule}`, { in: times(10_000, (n) => `v${n}`) }]));
    const text = JSON.stringify({ events: [grant("ID", "agent", "sub", { where })] });
    // Each grant has values of its own, or the node would keep one copy for all.
    const body = () => Buffer.from(text.replace("ID", `big${made}`).replaceAll('"v0"', `"w${made++}"`));
    return { round: async () => [await post(agent, "events", body())] };
  },
  async "steady attempts"({ post, nobody }) {
    const body = frozen({ events: [attempt("nobody")] });
    async function round() {
      const answers = [];
      for (let n = 0; n < 100; n++, await sleep(3)) answers.push(post(nobody, "events", body));
      return Promise.all(answers);
    }
    return { round };
  },
};
