/** The first run. Each step is a real command, shown as a user would type it. */
import { fileURLToPath } from "node:url";
import { Notifier } from "../../../../processors/concurrency.ts";
import { badInput } from "../../../../schemas/errors.ts";
import { isService } from "../../../library/connect.ts";
import { ingestFile } from "../../actions/ingest.ts";
import { check, impact, who } from "../../actions/queries.ts";
import { show } from "../../actions/show.ts";
import { attempt, revoke } from "../../actions/write.ts";
import { type Exit, type Globals, untilStopped, withLog } from "../../context.ts";
import { colour, print } from "../../output.ts";
import { run } from "./run.ts";

const arms = ["independent", "dependent"] as const;
const example = (arm: string): string =>
  fileURLToPath(import.meta.resolve("residualauth/package.json")).replace(/package\.json$/, `examples/${arm}.jsonl`);

/** A revoke is for good, so each demo takes streams of its own. */
async function freshSuffix(flags: Globals): Promise<string> {
  const taken = new Set(
    (await withLog(flags, ({ backend }) => backend.streams(), { create: true })).map(({ stream }) => stream),
  );
  for (let round = 1; ; round++) {
    const suffix = round === 1 ? "" : `-${round}`;
    if ([...arms, "budget"].every((name) => !taken.has(name + suffix))) return suffix;
  }
}

/** The link carries the administrator's token after its "#", which no browser sends, and which the console removes at once. */
async function serveConsole(log: string, stream: string): Promise<void> {
  const [{ serve }, { adminToken }] = await Promise.all([
    import("../../../api/serve.ts"),
    import("../../../identity/secrets.ts"),
  ]);
  const options = {
    log,
    host: "127.0.0.1",
    logLevel: "error",
    rateLimit: 50_000,
    slowReaderMs: 10_000,
    authzen: { subject: "{id}", resource: "{id}" },
  };
  const stopped = untilStopped();
  const running = await serve({ ...options, port: 7411 }, process.env).catch(() =>
    serve({ ...options, port: 0 }, process.env),
  );
  const token = encodeURIComponent(adminToken(log, process.env).token);
  await print([
    "",
    colour.bold("See it in the console. This link signs you in; Ctrl-C stops it."),
    `  ${running.url}/#/graph/${stream}?token=${token}`,
  ]);
  await new Notifier().next(stopped);
  await running.close();
}

export async function demo({ log, serve }: Globals & { serve: boolean }): Exit {
  if (log === ":memory:") throw badInput("The demo is several commands, so its --log cannot be :memory:.", "log");
  const suffix = await freshSuffix({ log });
  const say = (text: string): Promise<void> => print(`\n${colour.bold(text)}`);
  const typed = (command: string): Promise<void> => print(colour.dim(`$ residualauth ${command}`));
  const onBoth = async (
    command: (stream: string, arm: string) => string,
    act: (flags: Globals & { stream: string }, arm: string) => Exit,
  ): Promise<void> => {
    for (const arm of arms) {
      await typed(command(arm + suffix, arm));
      await act({ log, stream: arm + suffix }, arm);
    }
  };
  const mayEdit = (at?: number): Promise<void> =>
    onBoth(
      (stream) => `check --stream ${stream} agent edit_doc docs/plan${at === undefined ? "" : ` --at ${at}`}`,
      (flags) => check({ ...flags, at }, "agent", "edit_doc", "docs/plan"),
    );

  await say(
    "1. Two histories. In both, org grants to a manager, who grants to an agent; then the agent gets a spare grant.",
  );
  await onBoth(
    (stream, arm) => `ingest examples/${arm}.jsonl --stream ${stream}`,
    (flags, arm) => ingestFile(flags, example(arm)),
  );
  await say("2. They look alike: the same people may edit, and the same people can reach each other (the closure).");
  await onBoth(
    (stream) => `who --stream ${stream} edit_doc docs/plan`,
    (flags) => who(flags, "edit_doc", "docs/plan"),
  );
  await onBoth(
    (stream) => `show graph --closure --stream ${stream}`,
    (flags) => show({ ...flags, closure: true }, "graph"),
  );
  await say(
    "3. But the spare came from org in one, and from the manager in the other. The ledger knows what that will cost.",
  );
  await onBoth(
    (stream) => `impact --stream ${stream} lead`,
    (flags) => impact(flags, "lead"),
  );
  await say("4. Revoke the manager's grant in both.");
  await onBoth(
    (stream) => `revoke --stream ${stream} lead`,
    (flags) => revoke(flags, "lead"),
  );
  await say("5. The same question now has opposite answers, and each says why.");
  await mayEdit();
  await say("6. Every earlier checkpoint is still there. Before the revoke, both were allowed.");
  await mayEdit(3);
  await say("7. A grant can carry a budget, which all below it share. Two sub-agents have 5,000 cents between them.");
  const budget = { log, stream: `budget${suffix}` };
  await typed(`ingest examples/budget.jsonl --stream ${budget.stream}`);
  await ingestFile(budget, example("budget"));
  for (const bot of ["bot-1", "bot-2"]) {
    const args = '{"cents":4000}';
    await typed(`attempt --stream ${budget.stream} ${bot} refund orders/17 --args '${args}'`);
    await attempt({ ...budget, args }, bot, "refund", "orders/17");
  }
  await say(
    "8. Can an agent keep up? Here are scripted ones on 32 such pairs. Only a hard gate stops a wrong answer's effect.",
  );
  const [agent, enforcement] = [
    ["exact", "closure-only", "ignore-cascade", "always-deny"],
    ["advisory", "hard"],
  ];
  await typed(`run --family controlled --pairs 32 --agent ${agent} --enforcement ${enforcement}`);
  await run({ log, agent, enforcement, pairs: 32, concurrency: 16, retries: 0, timeout: "1m", metricsHost: "" });
  await say("Try next (in a clone, as npx residualauth):");
  await print([
    `  residualauth diff independent${suffix}@3 dependent${suffix}@3      finds that revoke by itself`,
    "  residualauth serve      then put guard() or the MCP gate in front of your tools: docs/platform.md",
    "  residualauth run --study access --agent model:NAME --model-url http://localhost:8000/v1      see docs/research.md",
  ]);
  if (serve && process.stdout.isTTY && !process.env.CI && !isService(log))
    await serveConsole(log, `dependent${suffix}`);
  return 0;
}
