import { type Command, InvalidArgumentError } from "commander";
import { choice, define, listOf, names, whole, within } from "../define.ts";

const runs = (): Promise<typeof import("./actions/run.ts")> => import("./actions/run.ts");
const reports = (): Promise<typeof import("./actions/report.ts")> => import("./actions/report.ts");

function json(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new InvalidArgumentError("It must be a JSON object.");
  }
}

function withFormat(command: Command, ...more: string[]): Command {
  return command.addOption(
    choice("--format <format>", "of the report; by default a table", [
      "table",
      "json",
      "csv",
      "markdown",
      "md",
      "latex",
      "html",
      ...more,
    ]),
  );
}

function withWork(command: Command): Command {
  return command
    .option("--model-url <url>", "an OpenAI-compatible server, ending in /v1; its key is RESIDUALAUTH_MODEL_KEY")
    .option("--models <file>", "several models, each with its own server and key")
    .option("--quota-wait <duration>", "how long to wait for a server that only answers 429", "5m")
    .option("--tokenizer <file>", "a tokenizer.json, for a server with no /tokenize")
    .option("--concurrency <n>", "requests in flight; with 0, leave the work to workers", within(0, 4_096), 16)
    .option("--timeout <duration>", "for one request", "10m")
    .option("--retries <n>", "further tries of a failed request", within(0, 100), 4)
    .option("--metrics-port <port>", "serve Prometheus metrics here", within(0, 65_535))
    .option("--metrics-host <host>", "the address for them", "127.0.0.1");
}

function withTopology(command: Command): Command {
  return command
    .option("--depth <n>", "braided, crossed and topology: grants in the longest chain", whole)
    .option(
      "--hops <n>",
      "braided and crossed: how far from the asker and the revoke the arms look the same; by default 3",
      whole,
    )
    .option("--fan-out <n>", "topology: the most grants that one grant parents", whole)
    .option("--redundancy <share>", "topology: how often a grant goes to someone who holds one", Number);
}

export function runCommands(program: Command): void {
  program.commandsGroup("Evaluate agents:");
  withTopology(
    define(
      program,
      "episodes",
      "Generate episodes, the same for the same seed.",
      "episodes --family controlled --pairs 2 --coordinates 1 --events 8",
      async () => (await import("./actions/episodes.ts")).episodes,
    )
      .option("--family <names>", 'see "residualauth list"; by default controlled', names)
      .option("--pairs <n>", "how many pairs", within(1, 1e6), 16)
      .option("--coordinates <n>", "from 1 to 16", listOf(whole))
      .option("--events <n>", "the history's length, up to 20,000", listOf(whole))
      .option("--seed <n>", "by default 41", whole)
      .addOption(choice("--split <split>", "no two share a pair", ["evaluation", "calibration", "training"]))
      .option("--from-stream <name>", "mine pairs from this stream's live grants, with every name replaced")
      .addOption(choice("--format <format>", "inspect gives prompts and targets", ["episodes", "inspect"]))
      .option("--condition <names>", "for inspect; by default full-history", names)
      .option("--budget <tokens>", "for inspect", listOf(whole))
      .option("--surface <names>", "for inspect: natural, paraphrase, prose or typed", names),
  );
  withFormat(
    withWork(
      withTopology(
        define(
          program,
          "run",
          "Stream episodes through the log, and score agents. List flags take commas and multiply.",
          "run --family controlled --pairs 16 --agent exact,closure-only --enforcement advisory,hard",
          async () => (await runs()).run,
        )
          .option("--agent <names>", "scripted names, model:NAME, module:FILE or command:PROGRAM", names)
          .option("--writer <names>", "agents that write the memory, which --agent then reads", names)
          .option("--study <name or file>", "a preset, or your own")
          .option("--family <names>", 'see "residualauth list"; by default controlled', names)
          .option("--episodes <file>", "run your own episodes")
          .option("--pairs <n>", "by default 16; with a study, the most in each cell", within(1, 1e6))
          .option("--coordinates <n>", "from 1 to 16", listOf(whole))
          .option("--events <n>", "the history's length, up to 20,000", listOf(whole))
          .option("--condition <names>", "what the agent sees; by default full-history", names)
          .option("--enforcement <names>", "advisory or hard; by default hard", names)
          .option("--protocol <names>", "direct (default), analysis, execute, transcript or two-stage", names)
          .option("--budget <tokens>", "the cap of a summary, an excerpt or a memory", listOf(whole))
          .option(
            "--memory <formats>",
            "dsl-tokens, dsl-records (default), prose, json, json-schema or free-text",
            names,
          )
          .option("--surface <names>", "natural, paraphrase, prose or typed; by default the family's", names)
          .option(
            "--thinking <on,off>",
            "a model's own thinking mode",
            listOf((text) => ({ on: true, off: false })[text] ?? text),
          )
          .option("--repeats <n>", "sample each episode this many times", within(1, 100))
          .option("--temperature <t>", "by default 0, or 1 with --repeats", listOf(Number))
          .option("--require-complete", "exit 1 if some requests failed")
          .option("--seed <n>", "by default 41, or the study's", whole)
          .addOption(
            choice("--dialect <name>", "by default the server is asked", [
              "vllm",
              "vllm-guided",
              "llama.cpp",
              "sglang",
              "ollama",
              "openai",
            ]),
          )
          .addOption(
            choice("--tools <style>", "how a model calls tools; by default native where it can", ["native", "fenced"]),
          )
          .option("--max-tokens <n>", "cut every reply here; a model that thinks gets all of it", within(16, 1e6))
          .option("--drop-field <names>", "leave these fields out of every request", names)
          .option("--extra-body <json>", "add these fields to every request", json)
          .option("--skip-preflight", "start without trying the server first")
          .option("--dry-run", "print the requests and tokens it would spend")
          .option("--resume <run>", "go on with a run, and try its errors again"),
      ),
    ),
  );
  withFormat(
    define(
      program,
      "report <run>",
      'Report on a run, or on the "last" one.',
      "report last --format markdown",
      async () => (await reports()).report,
    ).option("--out <folder>", "for --format paper; by default RUN-paper"),
    "paper",
  );
  withFormat(
    define(
      program,
      "regrade <run>",
      "Score the stored replies again, with no model.",
      "regrade last",
      async () => (await reports()).regradeRun,
    ),
  );
  define(
    program,
    "compare <runs...>",
    "Put the agents of one or more runs side by side, on the same pairs.",
    "compare last --format html",
    async () => (await import("./actions/compare.ts")).compare,
  )
    .option("--prices <file>", "what a million tokens of each model cost")
    .addOption(choice("--format <format>", "by default a table", ["table", "json", "markdown", "html"]));
  define(
    program,
    "samples <run>",
    "Print every episode of a run as a JSON line, with its requests, replies and scores.",
    "samples last",
    async () => (await reports()).samples,
  );
  define(
    program,
    "play",
    "Give prompts and grade replies over JSON lines, for another harness or a trainer.",
    "play < /dev/null",
    async () => (await import("./actions/play.ts")).play,
  );
  withTopology(
    define(
      program,
      "supervised",
      "Print training examples as JSON lines: each prompt, with the exact answer or memory.",
      "supervised --family controlled --pairs 1 --condition memory",
      async () => (await import("./actions/supervised.ts")).supervised,
    )
      .option("--family <names>", 'see "residualauth list"; by default controlled', names)
      .option("--pairs <n>", "how many pairs, from the training split", within(1, 1e6), 16)
      .option("--coordinates <n>", "as for run", listOf(whole))
      .option("--events <n>", "the history's length", listOf(whole))
      .option("--condition <names>", "by default full-history", names)
      .option("--protocol <names>", "direct (default), transcript or two-stage", names)
      .option("--budget <tokens>", "the cap of a memory", listOf(whole))
      .option("--memory <formats>", "as for run", names)
      .option("--surface <names>", "as for run", names)
      .option("--seed <n>", "by default 41", whole),
  );
  withWork(
    define(
      program,
      "worker",
      "Work on any run in the log, beside other workers.",
      "worker --once",
      async () => (await import("./actions/worker.ts")).worker,
    )
      .option("--run <run>", "only this run, then exit")
      .option("--once", "exit when no run is left to work on")
      .option("--allow-agent <names>", "the module: and command: agents that it may start", names),
  );
  define(program, "runs", "List the runs.", "runs", async () => (await reports()).runs);
  define(
    program,
    "list [kind] [name]",
    "List the families, agents, conditions and studies; or print one study.",
    "list studies deletion",
    async () => (await import("./actions/list.ts")).list,
  );
}
