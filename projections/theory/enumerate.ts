/** Builds a small automaton state by state, and minimises it. Nothing here knows a formula. */
import { ResidualAuthError } from "../../schemas/errors.ts";
import { count } from "../../schemas/limits.ts";
import { authorized, type Graph, type Operation, type Rules, step } from "./machine.ts";

/** Some seconds' worth. */
const maxTransitions = 5_000_000;
const invalid = -1;

function alphabet(principals: number, rights: number): Operation[] {
  const operations: Operation[] = [];
  for (let right = 0; right < rights; right++) {
    for (let to = 1; to <= principals; to++) {
      operations.push({ op: "use", to, right });
      for (let from = 0; from <= principals; from++)
        if (from !== to) operations.push({ op: "grant", from, to, right }, { op: "revoke", from, to, right });
    }
  }
  return operations;
}

function transitions(rules: Rules, principals: number, rights: number): Int32Array[] {
  const operations = alphabet(principals, rights);
  const states: Graph[][] = [Array.from({ length: rights }, () => new Set())];
  const keyOf = (graphs: Graph[]): string => graphs.map((graph) => [...graph].sort((a, b) => a - b).join()).join(";");
  const numbers = new Map([[keyOf(states[0] as Graph[]), 0]]);
  const table: Int32Array[] = [];
  for (const graphs of states) {
    const reached = graphs.map(authorized);
    const row = Int32Array.from(operations, (operation) => {
      const graph = graphs[operation.right] as Graph;
      const after = step(rules, graph, operation, reached[operation.right]);
      if (after === null || after === graph) return after === null ? invalid : table.length;
      const next = graphs.with(operation.right, after);
      const key = keyOf(next);
      if (!numbers.has(key)) numbers.set(key, states.push(next) - 1);
      return numbers.get(key) as number;
    });
    table.push(row);
  }
  return table;
}

/** Splits classes until all members of each answer every operation alike and go on to the same classes. */
function classesOf(table: Int32Array[], mode: "acceptor" | "continue"): number {
  let classes = table.map(() => 0);
  for (let known = 1; ; ) {
    const [before, numbers] = [classes, new Map<string, number>()];
    classes = table.map((row, state) => {
      const refusal = mode === "acceptor" ? invalid : -2 - (before[state] as number);
      const key = `${before[state]};${row.map((next) => (next === invalid ? refusal : (before[next] as number))).join()}`;
      if (!numbers.has(key)) numbers.set(key, numbers.size);
      return numbers.get(key) as number;
    });
    if (numbers.size === known) return known;
    known = numbers.size;
  }
}

export function withinReach({ regime, parents }: Rules, principals: number, rights: number): boolean {
  const graphs = regime === "canonical" || parents === 1 ? (principals + 1) ** principals : 2 ** (principals ** 2);
  return graphs ** rights * rights * principals * (2 * principals + 1) <= maxTransitions;
}

/** The acceptor's count has its dead state. That of a service that rejects and continues has none. */
export function minimalStates(
  rules: Rules,
  principals: number,
  rights = 1,
  mode: "acceptor" | "continue" = "acceptor",
): number {
  if (!withinReach(rules, principals, rights)) {
    const message = `This automaton could have more than ${count(maxTransitions)} transitions, the limit. With one right, that is 4 principals, or 5 in a tree.`;
    throw new ResidualAuthError("TOO_LARGE", message);
  }
  const table = transitions(rules, principals, rights);
  return classesOf(table, mode) + Number(mode === "acceptor" && table.some((row) => row.includes(invalid)));
}
