/** Projections as Graphviz and Mermaid. Nodes are numbered, so a name appears only inside an escaped label. */
import type { Coordinate, CoordinateView, GrantView } from "../../schemas/ledger/views.ts";

export interface Arrow {
  from: string;
  to: string;
  label: string;
  faded?: boolean;
}

const right = ({ privilege, resource, purpose }: Coordinate): string =>
  `${privilege} ${resource}${purpose === null ? "" : ` for ${purpose}`}`;

export function grantArrows(grants: readonly GrantView[]): Arrow[] {
  return grants.map((grant) => {
    const faded = grant.state !== "effective";
    return {
      from: grant.issuer,
      to: grant.subject,
      label: `${grant.grant_id}: ${right(grant)}${faded ? ` (${grant.state})` : ""}`,
      faded,
    };
  });
}

export function edgeArrows(coordinates: readonly CoordinateView[]): Arrow[] {
  return coordinates.flatMap((coordinate) =>
    coordinate.edges.map(([from, to]) => ({ from, to, label: right(coordinate) })),
  );
}

const notations = {
  dot: {
    open: ["digraph authority {", "  rankdir=LR;"],
    text: (raw: string): string => `"${raw.replace(/["\\]/g, "\\$&").replaceAll("&", "&amp;")}"`,
    node: (node: string, label: string): string => `  ${node} [label=${label}];`,
    arrow: (from: string, to: string, label: string, faded: boolean): string =>
      `  ${from} -> ${to} [label=${label}${faded ? ", style=dashed" : ""}];`,
    close: ["}"],
  },
  mermaid: {
    open: ["flowchart LR"],
    text: (raw: string): string =>
      `"${raw.replace(/[^\p{L}\p{N} /:.,_()@-]/gu, (char) => `#${char.codePointAt(0)};`)}"`,
    node: (node: string, label: string): string => `  ${node}[${label}]`,
    arrow: (from: string, to: string, label: string, faded: boolean): string =>
      `  ${from} ${faded ? "-.->" : "-->"}|${label}| ${to}`,
    close: [],
  },
};

export function* diagram(format: keyof typeof notations, arrows: readonly Arrow[]): Generator<string> {
  const { open, text, node, arrow, close } = notations[format];
  const nodes = new Map(
    [...new Set(arrows.flatMap(({ from, to }) => [from, to]))].map((name, index) => [name, `n${index}`]),
  );
  yield* open;
  for (const [name, id] of nodes) yield node(id, text(name));
  for (const { from, to, label, faded = false } of arrows)
    yield arrow(nodes.get(from) ?? "", nodes.get(to) ?? "", text(label), faded);
  yield* close;
}
