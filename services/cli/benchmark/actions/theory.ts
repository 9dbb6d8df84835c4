import { minimalStates } from "../../../../projections/theory/enumerate.ts";
import { type Count, countStates, hiddenBits, leastError, type Size } from "../../../../projections/theory/formulas.ts";
import {
  authorized,
  playWord,
  type Regime,
  type Rules,
  regimes,
  sourceOf,
  targetOf,
} from "../../../../projections/theory/machine.ts";
import { operationText, parseWord, principalName } from "../../../../projections/theory/parse-word.ts";
import { groupProbes, isolationProbes } from "../../../../projections/theory/probes.ts";
import { badInput } from "../../../../schemas/errors.ts";
import type { Exit, Globals } from "../../context.ts";
import { print, printJson, table } from "../../output.ts";

type Flags = Globals & { regime?: Regime; parents?: number; principals?: number; rights: number };

function rulesOf({ regime = "cascading", parents }: Flags, strict = false): Rules {
  if ((regime === "bounded") !== (parents !== undefined))
    throw badInput("--regime bounded and --parents go together.", "parents");
  return { regime, parents, strict };
}

function principalsOf({ principals }: Flags): number {
  if (principals === undefined) throw badInput("Give --principals.", "principals");
  return principals;
}

export async function run(flags: Flags & { strict?: boolean; continue?: boolean }, parts: string[]): Exit {
  const word = parseWord(parts.join(" "));
  const { valid, dead, graphs } = playWord(
    rulesOf(flags, flags.strict),
    word,
    flags.continue ? "continue" : "acceptor",
  );
  const steps = word.map((operation, index) => ({ operation: operationText(operation), valid: valid[index] }));
  const rights = [...(dead ? [] : graphs)].map(([right, graph]) => ({
    right,
    edges: [...graph].map((code) => [sourceOf(code), targetOf(code)].map(principalName)),
    authorized: [...authorized(graph)].map(principalName),
  }));
  const ends = rights.map(
    (row) =>
      `Right ${row.right}: edges ${row.edges.map((pair) => pair.join("->")).join(" ") || "none"}; authorized ${row.authorized.join(" ")}.`,
  );
  if (flags.json) await printJson({ accepted: !valid.includes(false), dead, steps, rights });
  else
    await print([
      ...table(
        ["operation", "valid"],
        steps.map((row) => [row.operation, row.valid ? "yes" : "no"]),
      ),
      ...(dead ? ["The acceptor is dead."] : ends),
    ]);
  return valid.includes(false) ? 1 : 0;
}

export async function count(flags: Flags): Exit {
  const counted = countStates({ ...rulesOf(flags), principals: principalsOf(flags), rights: flags.rights });
  const size = ({ states, bits }: Size): string => `${states} states, ${bits} bits`;
  if (flags.json) await printJson(counted);
  else
    await print(
      counted.exact
        ? size(counted)
        : ["Bounds only: no formula is known.", `at least ${size(counted.lower)}`, `at most ${size(counted.upper)}`],
    );
  return 0;
}

export async function bound(flags: Flags & { bits: number; hidden?: number }): Exit {
  const { bits, hidden = hiddenBits(principalsOf(flags), flags.rights) } = flags;
  const error = leastError(hidden, bits);
  if (flags.json) await printJson({ hidden_bits: hidden, bits, error });
  else
    await print(
      `A memory that keeps ${bits} of ${hidden} hidden bits is wrong on at least ${(100 * error).toPrecision(4)}% of probes.`,
    );
  return 0;
}

const fits = (counted: Count, states: number): boolean =>
  counted.exact
    ? counted.states === String(states)
    : Number(counted.lower.states) <= states && states <= Number(counted.upper.states);

export async function verify(flags: Flags): Exit {
  const { rights } = flags;
  const bounded = (parents: number): Rules => ({ regime: "bounded", strict: false, parents });
  const all = regimes.flatMap((regime) =>
    regime === "bounded" ? [bounded(1), bounded(2)] : [{ regime, strict: false }],
  );
  const rows = (flags.regime ? [rulesOf(flags)] : all).flatMap((rules: Rules) => {
    const forOneRight = ["cascading", "canonical"].includes(rules.regime) ? [1, 2, 3, 4] : [1, 2, 3];
    const usual = rights > 1 ? [1, 2] : forOneRight;
    return (flags.principals === undefined ? usual : [flags.principals]).map((principals) => {
      const idempotent = minimalStates(rules, principals, rights);
      const formula = countStates({ ...rules, principals, rights });
      // Strict administration makes each edge visible, so without revocation the paper counts only the idempotent case.
      const strict = rules.regime === "monotone" ? null : minimalStates({ ...rules, strict: true }, principals, rights);
      const service = principals > 3 ? null : minimalStates(rules, principals, rights, "continue");
      const agrees =
        fits(formula, idempotent) &&
        fits(formula, strict ?? idempotent) &&
        (service === null || service === idempotent - 1);
      return { regime: rules.regime, parents: rules.parents, principals, formula, idempotent, strict, service, agrees };
    });
  });
  const probes = { isolation: isolationProbes(), group: groupProbes() };
  const ok =
    rows.every(({ agrees }) => agrees) && Object.values(probes).every((tried) => tried.passed === tried.probes);
  const cells = rows.map(({ regime, parents, principals, formula, idempotent, strict, service, agrees }) => {
    const said = formula.exact ? formula.states : `${formula.lower.states} to ${formula.upper.states}`;
    return [`${regime} ${parents ?? ""}`, principals, said, idempotent, strict, service, agrees ? "yes" : "NO"];
  });
  const tallies = Object.entries(probes).map(
    ([kind, { passed, probes: total }]) => `${passed} of ${total} ${kind} probes pass.`,
  );
  if (flags.json) await printJson({ ok, automata: rows, ...probes });
  else
    await print([
      ...table(["regime", "principals", "formula", "idempotent", "strict", "reject and continue", "agree"], cells),
      ...tallies,
    ]);
  return ok ? 0 : 1;
}
