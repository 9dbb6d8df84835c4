import type { Command } from "commander";
import { choice, define, names, whole, within } from "../define.ts";

const theory = (): Promise<typeof import("./actions/theory.ts")> => import("./actions/theory.ts");
const audits = (): Promise<typeof import("./actions/audit.ts")> => import("./actions/audit.ts");

const withRules = (command: Command): Command =>
  command
    .addOption(
      choice("--regime <regime>", "by default cascading", [
        "monotone",
        "persistent",
        "cascading",
        "bounded",
        "canonical",
      ]),
    )
    .option("--parents <n>", "bounded: the most parents of one principal", within(1, 1e6));
const withSize = (command: Command): Command =>
  command
    .option("--principals <n>", "without the root", within(1, 1e6))
    .option("--rights <n>", "independent rights", within(1, 1e6), 1);

export function theoryCommands(program: Command): void {
  define(
    program,
    "audit [file]",
    "Check a stream or episodes against the selected-lineage contract. Exit 1 if broken.",
    "audit --stream independent",
    async () => (await audits()).audit,
  )
    .option("--stream <name>", "a stream of the log, in place of a file")
    .option("--owner <principal>", "for a file with no policy")
    .option("--skip-contract", "for episodes: check only their labels, their matching and their descriptions");
  define(
    program,
    "shortcuts",
    "See which shortcuts solve a family. Exit 1 if one that it claims to defeat does.",
    "shortcuts --family controlled --pairs 50",
    async () => (await import("./actions/shortcuts.ts")).shortcuts,
  )
    .option("--family <names>", "by default all", names)
    .option(
      "--pairs <n>",
      "to test on; as many again, up to 1,000, train the classifier and the search",
      within(24, 10_000),
      192,
    )
    .option("--depth <n>", "braided, crossed and topology: grants in the longest chain", whole)
    .option("--hops <n>", "braided and crossed: how far from the asker and the revoke the arms look the same", whole)
    .option("--strict", "exit 1 if any shortcut solves a family, even a known one")
    .option("--seed <n>", "of the pairs", whole, 41);

  const group = program
    .command("theory")
    .description("The paper's abstract machine, its counts and its bounds.")
    .addHelpText("after", "\nExample:\n  residualauth theory count --principals 3");
  withRules(
    define(
      group,
      "run <word...>",
      "Play a word. Exit 1 if an operation is invalid.",
      "theory run 'grant(o,1); grant(1,2); use(2)'",
      async () => (await theory()).run,
    ),
  )
    .option("--strict", "a grant or revoke that changes nothing is invalid")
    .option("--continue", "reject an invalid operation and go on, rather than die");
  withSize(
    withRules(
      define(
        group,
        "count",
        "Count the residual states, the dead one included.",
        "theory count --regime cascading --principals 4",
        async () => (await theory()).count,
      ),
    ),
  );
  withSize(
    define(
      group,
      "bound",
      "The least error of a memory of so many bits.",
      "theory bound --principals 10 --bits 20",
      async () => (await theory()).bound,
    ),
  )
    .requiredOption("--bits <b>", "what the memory keeps", Number)
    .option("--hidden <m>", "the hidden bits, in place of --principals", whole);
  withSize(
    withRules(
      define(
        group,
        "verify",
        "Enumerate and minimise small automata, and run the probes. Exit 1 on a mismatch.",
        "theory verify --regime canonical --principals 3",
        async () => (await theory()).verify,
      ),
    ),
  );
}
