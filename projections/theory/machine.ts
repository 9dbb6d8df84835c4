/** The paper's abstract graph machine (Appendix A). Principals are numbers, and the root is 0. */

export const regimes = ["monotone", "persistent", "cascading", "bounded", "canonical"] as const;
export type Regime = (typeof regimes)[number];

export interface Rules {
  regime: Regime;
  /** Whether granting an edge that is there, or revoking one that is not, is invalid rather than a no-op. */
  strict: boolean;
  /** For `bounded`: the most parents of one principal. */
  parents?: number;
}

export type Operation =
  { op: "grant" | "revoke"; from: number; to: number; right: number } | { op: "use"; to: number; right: number };

/** The edges of one right, each as one number. */
export type Graph = ReadonlySet<number>;

const span = 2 ** 15;
export const edge = (from: number, to: number): number => from * span + to;
export const sourceOf = (code: number): number => Math.floor(code / span);
export const targetOf = (code: number): number => code % span;

export function authorized(graph: Graph): Set<number> {
  const reached = new Set([0]);
  for (let known = 0; known < reached.size; ) {
    known = reached.size;
    for (const code of graph) if (reached.has(sourceOf(code))) reached.add(targetOf(code));
  }
  return reached;
}

/** The graph after an operation, or null when it is invalid. `reached` saves working it out for each of many. */
export function step(
  { regime, strict, parents = Infinity }: Rules,
  graph: Graph,
  operation: Operation,
  reached = authorized(graph),
): Graph | null {
  if (operation.op === "use") return reached.has(operation.to) ? graph : null;
  const { op, from, to } = operation;
  if (!reached.has(from) || (op === "revoke" && regime === "monotone")) return null;
  const code = edge(from, to);
  const alreadyGranted = regime === "canonical" ? reached.has(to) : graph.has(code);
  const changesNothing = op === "revoke" ? !graph.has(code) : alreadyGranted;
  if (changesNothing) return strict ? null : graph;
  if (op === "grant") {
    const full = regime === "bounded" && [...graph].filter((other) => targetOf(other) === to).length >= parents;
    return full ? null : new Set(graph).add(code);
  }
  const rest = new Set(graph);
  rest.delete(code);
  if (regime === "persistent") return rest;
  const left = authorized(rest);
  for (const other of rest) if (!left.has(sourceOf(other))) rest.delete(other);
  return rest;
}

export interface Playing {
  /** For each operation, whether it was valid. */
  valid: boolean[];
  /** The acceptor's absorbing state. */
  dead: boolean;
  graphs: Map<number, Graph>;
}

/** The acceptor dies at its first invalid operation. A service rejects that one, and continues. */
export function playWord(
  rules: Rules,
  word: readonly Operation[],
  mode: "acceptor" | "continue" = "acceptor",
): Playing {
  const graphs = new Map<number, Graph>();
  let dead = false;
  const valid = word.map((operation) => {
    const next = dead ? null : step(rules, graphs.get(operation.right) ?? new Set(), operation);
    if (next !== null) graphs.set(operation.right, next);
    dead ||= next === null && mode === "acceptor";
    return next !== null;
  });
  return { valid, dead, graphs };
}
