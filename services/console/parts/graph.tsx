import dagre from "@dagrejs/dagre";
import type { JSX } from "preact";
import { useMemo } from "preact/hooks";
import type { LineageView } from "../../../schemas/ledger/views.ts";
import { rightText as right } from "./text.tsx";
import { Viewport } from "./viewport.tsx";

type Drawn = LineageView["grants"][number];

/** What a panel says of a grant. It is written on the grant, so nothing hangs on colour. */
export type Marks = Map<string, { tone: "lit" | "blocking"; text: string }>;

interface Box {
  key: string;
  lines: string[];
  classes: string;
  grant?: string;
}

interface Arrow {
  from: string;
  to: string;
  classes: string;
  label?: string;
}

type Point = { x: number; y: number };
type Size = { width: number; height: number };

/** A dagre graph once it has been laid out. */
interface Layout {
  graph(): Size;
  node(key: string): Point & Size;
  edge(from: string, to: string, name: string): Point & { points: Point[] };
}

const short = (text: string): string => (text.length > 34 ? `${text.slice(0, 33)}…` : text);

function stateText({ state, ended_at, ended_by }: Drawn): string {
  if (state === "cascade_revoked") return `ended with ${ended_by}, at #${ended_at}`;
  if (state === "revoked") return `revoked at #${ended_at}`;
  return state === "pending" ? "not yet valid" : state;
}

function byLineage(grants: Drawn[], owner: string, marks: Marks): [Box[], Arrow[]] {
  const classes = (grant: Drawn): string =>
    `${["effective", "pending"].includes(grant.state) ? "" : "ended"} ${marks.get(grant.grant_id)?.tone ?? ""}`;
  const boxes = grants.map((grant): Box => {
    const notes = [
      marks.get(grant.grant_id)?.text,
      grant.collapsed > 0 && `+${grant.collapsed} below, collapsed`,
    ].filter((note) => typeof note === "string");
    return {
      key: `g${grant.grant_id}`,
      grant: grant.grant_id,
      classes: classes(grant),
      lines: [grant.subject, right(grant), `${grant.grant_id}: ${stateText(grant)}`, ...notes],
    };
  });
  // A principal is not shown the grants above its own, so such a chain begins at its issuer.
  const ids = new Set<string | null>(grants.map(({ grant_id }) => grant_id));
  const tops = new Set(grants.filter(({ parent }) => !ids.has(parent)).map(({ issuer }) => issuer));
  const roots = [...(tops.size === 0 ? [owner] : tops)].map((name) => ({
    key: `p${name}`,
    lines: [name, name === owner ? "owner" : "issuer"],
    classes: "",
  }));
  const arrows = grants.map((grant) => ({
    from: ids.has(grant.parent) ? `g${grant.parent}` : `p${grant.issuer}`,
    to: `g${grant.grant_id}`,
    classes: classes(grant),
  }));
  return [[...roots, ...boxes], arrows];
}

function byPrincipal(grants: Drawn[], owner: string, marks: Marks): [Box[], Arrow[]] {
  const effective = grants.filter(({ state }) => state === "effective");
  const arrows = new Map<string, Arrow>();
  for (const grant of effective) {
    const key = JSON.stringify([grant.issuer, grant.subject, right(grant)]);
    arrows.set(key, {
      from: `p${grant.issuer}`,
      to: `p${grant.subject}`,
      label: right(grant),
      classes: marks.get(grant.grant_id)?.tone ?? arrows.get(key)?.classes ?? "",
    });
  }
  const names = new Set([owner, ...effective.flatMap(({ issuer, subject }) => [issuer, subject])]);
  return [[...names].map((name) => ({ key: `p${name}`, lines: [name], classes: "" })), [...arrows.values()]];
}

function laidOut(boxes: Box[], arrows: Arrow[], across: boolean): Layout {
  const graph = new dagre.graphlib.Graph({ multigraph: true }).setGraph({
    rankdir: across ? "LR" : "TB",
    nodesep: 18,
    ranksep: 44,
    marginx: 8,
    marginy: 8,
  });
  const widthOf = (lines: string[]): number =>
    24 + Math.max(...lines.map((line, place) => short(line).length * (place === 0 ? 9.5 : 7.4)));
  for (const { key, lines } of boxes) graph.setNode(key, { width: widthOf(lines), height: 16 + 17 * lines.length });
  for (const [place, { from, to, label }] of arrows.entries()) {
    graph.setEdge(from, to, label ? { width: widthOf(["", label]), height: 16, labelpos: "r" } : {}, String(place));
  }
  dagre.layout(graph);
  return graph as unknown as Layout;
}

interface Props {
  grants: Drawn[];
  owner: string;
  abstract?: boolean;
  marks: Marks;
  label: string;
  onPick?: (grant: string) => void;
}

export function Graph({ grants, owner, abstract, marks, label, onPick }: Props): JSX.Element {
  const [boxes, arrows] = (abstract ? byPrincipal : byLineage)(grants, owner, marks);
  const shape = JSON.stringify([
    boxes.map(({ key, lines }) => [key, lines]),
    arrows.map(({ from, to, label: text }) => [from, to, text]),
  ]);
  const graph = useMemo(() => laidOut(boxes, arrows, boxes.length > 8), [shape]);
  const marked = boxes.findLast(({ grant }) => grant !== undefined && marks.has(grant)) ?? boxes[0];
  const subject = [...marks.keys(), boxes.length, boxes[1]?.key, abstract].join();
  const { width, height } = graph.graph();
  return (
    <Viewport label={label} width={width} height={height} focus={graph.node(marked?.key ?? "")} subject={subject}>
      {(scale) => (
        <svg
          class="graph"
          width={width * scale}
          height={height * scale}
          viewBox={`0 0 ${width} ${height}`}
          aria-label={label}
        >
          <title>{label}</title>
          <marker
            id="tip"
            viewBox="0 0 8 8"
            refX="8"
            refY="4"
            markerWidth="9"
            markerHeight="9"
            markerUnits="userSpaceOnUse"
            orient="auto"
          >
            <path class="tip" d="M0 0 8 4 0 8z" />
          </marker>
          {arrows.map(({ from, to, classes, label: text }, place) => {
            const { points, x, y } = graph.edge(from, to, String(place));
            return (
              <g key={place} class={classes}>
                <polyline
                  class="edge"
                  points={points.map((point) => `${point.x},${point.y}`).join(" ")}
                  marker-end="url(#tip)"
                />
                {text && (
                  <text x={x} y={y + 4} text-anchor="middle">
                    {short(text)}
                  </text>
                )}
              </g>
            );
          })}
          {boxes.map(({ key, lines, classes, grant }) => {
            const box = graph.node(key);
            const pick = grant !== undefined && onPick ? (): void => onPick(grant) : null;
            const onKeyDown = (event: KeyboardEvent): void => {
              if (event.key !== "Enter" && event.key !== " ") return;
              event.preventDefault();
              pick?.();
            };
            return (
              <g
                key={key}
                class={classes}
                transform={`translate(${box.x - box.width / 2} ${box.y - box.height / 2})`}
                {...(pick && { role: "button" as const, tabindex: 0, onClick: pick, onKeyDown })}
              >
                <title>{lines.join(", ")}</title>
                <rect class="box" width={box.width} height={box.height} rx="8" />
                {lines.map((line, place) => (
                  <text key={place} x="12" y={21 + 17 * place} class={["title", ""][place] ?? "state"}>
                    {short(line)}
                  </text>
                ))}
              </g>
            );
          })}
        </svg>
      )}
    </Viewport>
  );
}
