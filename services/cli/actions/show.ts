import { lookUp } from "../../../schemas/did-you-mean.ts";
import { badInput } from "../../../schemas/errors.ts";
import { csvLine } from "../../../schemas/files/csv.ts";
import { grantsToDsl } from "../../../schemas/files/dsl.ts";
import type { Clock } from "../../../schemas/ledger/time.ts";
import { type GraphView, grantViewSchema, type LedgerView } from "../../../schemas/ledger/views.ts";
import { callTermsOf } from "../call-flags.ts";
import type { Exit } from "../context.ts";
import { diagram, edgeArrows, grantArrows } from "../diagrams.ts";
import { noteScope } from "../hints.ts";
import { note, table } from "../output.ts";
import { grantTable } from "../verdict-text.ts";
import { type AskFlags, ask } from "./queries.ts";

type Format = "table" | "json" | "dsl" | "csv" | "dot" | "mermaid";
type Flags = AskFlags & { format?: Format; closure?: boolean; actor?: string; action?: string; resource?: string };

function* grantLines(view: LedgerView & { digest?: string }, format: Format, clock: Clock): Generator<string> {
  const { grants } = view;
  if (format === "dot" || format === "mermaid") return yield* diagram(format, grantArrows(grants));
  if (format === "dsl") {
    // A G record has no state, so an ended grant written as one would read as alive.
    const live = grants.filter(({ state }) => state === "effective" || state === "pending");
    if (live.length < grants.length)
      note(
        `The DSL shows live grants, so ${grants.length - live.length} ended ones are left out. "export" has every event.`,
      );
    return yield* grantsToDsl(live);
  }
  if (format === "csv") {
    const fields = Object.keys(grantViewSchema.shape) as (keyof (typeof grants)[number])[];
    const plain = fields.slice(0, fields.indexOf("actions"));
    const head = fields.filter((field) => plain.includes(field) || grants.some((grant) => field in grant));
    yield csvLine(head);
    for (const grant of grants) yield csvLine(head.map((field) => grant[field]));
    return;
  }
  yield* grantTable(grants, clock);
  if (view.digest !== undefined) yield `digest ${view.digest}`;
}

export function graphLines({ coordinates }: GraphView, format: Format): Iterable<string> {
  if (format === "dot" || format === "mermaid") return diagram(format, edgeArrows(coordinates));
  if (format === "csv") {
    const rows = coordinates.flatMap(({ resource, privilege, purpose, edges }) =>
      edges.map((edge) => [resource, privilege, purpose, ...edge]),
    );
    return [["resource", "privilege", "purpose", "issuer", "subject"], ...rows].map(csvLine);
  }
  const arrows = (edges: [string, string][]): string => edges.map((edge) => edge.join(" -> ")).join(", ");
  const head = [
    "resource",
    "privilege",
    "purpose",
    "reachable",
    "edges",
    ...(coordinates[0]?.closure ? ["closure"] : []),
  ];
  const rows = coordinates.map(({ resource, privilege, purpose, reachable, edges, closure }) =>
    [resource, privilege, purpose ?? "any", reachable.join(", "), arrows(edges)].concat(
      closure ? [arrows(closure)] : [],
    ),
  );
  return rows.length === 0 ? ["No effective grants."] : table(head, rows);
}

export async function show(given: Flags, projection: string): Exit {
  const { format = "table", closure, actor, action, resource, purpose } = given;
  const flags = { ...given, json: given.json || format === "json" };
  const name = lookUp({ ledger: "ledger", graph: "graph", residual: "residual" } as const, projection, "projection");
  if (name === "graph" && format === "dsl")
    throw badInput("The DSL holds grants, which the graph forgets. Use it for the ledger or the residual.");
  const fields = { closure, actor, action, resource, purpose, ...callTermsOf(flags) };
  if (name === "graph") await ask(flags, name, fields, (view) => graphLines(view, format));
  else
    await ask(
      flags,
      name,
      fields as object,
      (view, clock) => grantLines(view, format, clock),
      async ({ grants }, backend) => {
        if (grants.length === 0 && action !== undefined && resource !== undefined)
          await noteScope(backend, flags.stream, { action, resource, purpose }, actor);
      },
    );
  return 0;
}
