/** The scenarios, with each step as one run of the command line against a service. */
import { beforeAll } from "vitest";
import { workplace } from "../support/processes.ts";
import { TextRefusal, testScenarios } from "../support/scenarios/runner.ts";

const here = workplace();
let service;
beforeAll(async () => {
  service = await here.serve();
});

function flag([name, value]) {
  const word = `--${name.replaceAll("_", "-")}`;
  if (value === true) return [word];
  if (name === "actions" && Array.isArray(value)) return [word, value.join()];
  if (name === "budget") return [word, Object.entries(value).map((pair) => pair.join("="))].map(String);
  return [word, typeof value === "object" ? JSON.stringify(value) : String(value)];
}

/** The fields named in `placed` are its arguments, and the others its flags. `read` makes the answer of its JSON lines. */
const command = (words, placed = [], read = ([first]) => first) => ({
  async run({ args }, { url, token, stream }) {
    const flags = Object.entries(args).filter(([name]) => !placed.includes(name));
    const line = [...words.split(" "), ...placed.map((name) => args[name]), ...flags.flatMap(flag), "--json"];
    const env = { RESIDUALAUTH_LOG: url, RESIDUALAUTH_TOKEN: token, RESIDUALAUTH_STREAM: stream };
    const { code, out, err, lines } = await here.run(line, { env });
    if (code !== 0 && out === "") throw new TextRefusal(err);
    return read(lines);
  },
});
const call = ["actor", "action", "resource"];

testScenarios(() => service, {
  rows: {
    amend: command("amend"),
    grant: command("grant"),
    revoke: command("revoke"),
    offboard: command("revoke", [], (verdicts) => verdicts),
    attempt: command("attempt"),
    reissue: command("reissue", ["grant_id"]),
    delegate: command("delegate", ["name"]),
    check: command("check", call),
    who: command("who", ["action", "resource"]),
    what: command("what", ["actor"]),
    impact: command("impact", ["grant_id"]),
    ledger: command("show ledger"),
    review: command("review"),
    request: command("request", call),
    requests: command("requests"),
    getRequest: command("requests", ["id"]),
    approve: command("approve", ["id"]),
    decline: command("decline", ["id"]),
    withdraw: command("withdraw", ["token"]),
    tokens: command("tokens", [], (tokens) => ({ tokens })),
    withdrawals: command("tokens --withdrawn", [], (withdrawals) => ({ withdrawals })),
  },
  least: { did: 76 },
});
