/** Grants as a table, as a tree, and as a drawing of a neighbourhood. */
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { maxGrantsDrawn } from "../../../projections/ledger/views/lineage.ts";
import type { GrantView } from "../../../schemas/ledger/views.ts";
import { href } from "../address.ts";
import { Graph } from "./graph.tsx";
import type { Place } from "./stream-page.tsx";
import type { Column } from "./table.tsx";
import { Budget, GrantLink, number, PrincipalLink, rightText, Seen, State, shareLeft, Time } from "./text.tsx";

const childrenAtOnce = 100;

/** The named columns, or all. `now` is the stream's own time. */
export function grantColumns({ stream, clock }: Place, now: number, ...titles: string[]): Column<GrantView>[] {
  const columns: Column<GrantView>[] = [
    {
      title: "Holder",
      order: ({ subject }) => subject,
      cell: ({ subject }) => <PrincipalLink stream={stream} name={subject} />,
    },
    { title: "May", order: ({ resource }) => resource, cell: (grant) => <Seen text={rightText(grant)} /> },
    {
      title: "From",
      order: ({ issuer }) => issuer,
      cell: ({ issuer }) => <PrincipalLink stream={stream} name={issuer} />,
    },
    {
      title: "Budget left",
      order: (grant) => shareLeft(grant) ?? 2,
      cell: (grant) => grant.budget && <Budget grant={grant} clock={clock} />,
    },
    {
      title: "Ends",
      order: ({ valid_until }) => valid_until ?? Infinity,
      cell: ({ valid_until }) => <Time time={valid_until} clock={clock} from={now} />,
    },
    { title: "State", order: ({ state }) => state, cell: (grant) => <State grant={grant} /> },
    {
      title: "Grant",
      order: ({ grant_id }) => grant_id,
      cell: ({ grant_id }) => <GrantLink stream={stream} id={grant_id} />,
    },
  ];
  return columns.filter(({ title }) => titles.length === 0 || titles.includes(title));
}

/** Under null are those whose parent is not among them. */
export function byParent(grants: readonly GrantView[]): Map<string | null, GrantView[]> {
  const ids = new Set(grants.map(({ grant_id }) => grant_id));
  return Map.groupBy(grants, ({ parent }) => (parent !== null && ids.has(parent) ? parent : null));
}

interface Branching {
  place: Place;
  branches: Map<string | null, GrantView[]>;
  opened: boolean;
}

function Branch({ grant, ...tree }: Branching & { grant: GrantView }): JSX.Element {
  const [isOpen, setOpen] = useState(tree.opened);
  const { stream } = tree.place;
  const below = (id: string): number =>
    (tree.branches.get(id) ?? []).reduce((sum, child) => sum + 1 + below(child.grant_id), 0);
  const count = below(grant.grant_id);
  return (
    <li>
      <div class="branch">
        {count === 0 ? (
          <span />
        ) : (
          <button
            type="button"
            aria-expanded={isOpen}
            aria-label={`Grants below ${grant.grant_id}`}
            onClick={() => setOpen(!isOpen)}
          >
            {isOpen ? "−" : "+"}
          </button>
        )}
        <p>
          <strong>
            <PrincipalLink stream={stream} name={grant.subject} />
          </strong>{" "}
          <Seen text={rightText(grant)} /> · <GrantLink stream={stream} id={grant.grant_id} />{" "}
          {grant.state !== "effective" && <State grant={grant} />}{" "}
          {count > 0 && <span class="soft">({number(count)} below)</span>}
        </p>
      </div>
      {isOpen && count > 0 && <Branches {...tree} parent={grant.grant_id} />}
    </li>
  );
}

function Branches({ parent, ...tree }: Branching & { parent: string | null }): JSX.Element {
  const [shown, setShown] = useState(childrenAtOnce);
  const children = (tree.branches.get(parent) ?? []).toSorted((a, b) =>
    a.subject.localeCompare(b.subject, "en", { numeric: true }),
  );
  return (
    <ul class="tree">
      {children.slice(0, shown).map((grant) => (
        <Branch key={grant.grant_id} grant={grant} {...tree} />
      ))}
      {children.length > shown && (
        <li>
          <button type="button" onClick={() => setShown(shown + childrenAtOnce)}>
            Show more of {number(children.length)}
          </button>
        </li>
      )}
    </ul>
  );
}

/** A small tree starts open. */
export function GrantTree({ place, grants }: { place: Place; grants: GrantView[] }): JSX.Element {
  const opened = grants.length <= 40;
  return <Branches key={String(opened)} place={place} branches={byParent(grants)} opened={opened} parent={null} />;
}

/** Level by level from the top, for as many as can be read. */
export function Neighbourhood({
  place,
  grants,
  chosen,
}: {
  place: Place;
  grants: GrantView[];
  chosen?: string;
}): JSX.Element {
  const branches = byParent(grants);
  const drawn = (branches.get(null) ?? []).slice(0, maxGrantsDrawn);
  const collapsed = new Map<string, number>();
  for (const { grant_id } of drawn) {
    const children = branches.get(grant_id) ?? [];
    const room = Math.max(0, maxGrantsDrawn / 2 - drawn.length);
    drawn.push(...children.slice(0, room));
    collapsed.set(grant_id, Math.max(0, children.length - room));
  }
  return (
    <Graph
      grants={drawn.map((grant) => ({ ...grant, collapsed: collapsed.get(grant.grant_id) ?? 0 }))}
      owner={place.info.policy.owner}
      marks={new Map(chosen === undefined ? [] : [[chosen, { tone: "lit", text: "this grant" }]])}
      label="Neighbourhood"
      onPick={(id) => location.assign(href("grant", place.stream, { id }))}
    />
  );
}
