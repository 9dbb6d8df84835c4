/** All who hold a live grant, and one of them. */
import type { JSX } from "preact";
import type { GrantView } from "../../../schemas/ledger/views.ts";
import { amend, href } from "../address.ts";
import { Card, Form, When } from "../parts/basics.tsx";
import { Calls, useCalls } from "../parts/calls.tsx";
import { byParent, GrantTree, grantColumns } from "../parts/grants.tsx";
import { CutShort, type Place, useGrants } from "../parts/stream-page.tsx";
import { type Column, Table } from "../parts/table.tsx";
import { counted, PrincipalLink, Seen, Time } from "../parts/text.tsx";

const namesShown = 3;

interface Holder {
  name: string;
  held: GrantView[];
  issued: number;
  nextEnd: number;
}

function holdersOf(grants: GrantView[]): Holder[] {
  const issued = Map.groupBy(grants, ({ issuer }) => issuer);
  return [...Map.groupBy(grants, ({ subject }) => subject)].map(([name, held]) => ({
    name,
    held,
    issued: issued.get(name)?.length ?? 0,
    nextEnd: Math.min(...held.map(({ valid_until }) => valid_until ?? Infinity)),
  }));
}

function few(names: string[]): string {
  const distinct = [...new Set(names)];
  return (
    distinct.slice(0, namesShown).join(", ") +
    (distinct.length > namesShown ? ` and ${distinct.length - namesShown} more` : "")
  );
}

export function Principals({ stream, clock, params: { search, sort = "-Has issued" } }: Place): JSX.Element {
  const list = useGrants(stream, { search });
  const columns: Column<Holder>[] = [
    {
      title: "Principal",
      order: ({ name }) => name,
      cell: ({ name }) => <PrincipalLink stream={stream} name={name} />,
    },
    {
      title: "Authority from",
      order: ({ held }) => held[0]?.issuer ?? "",
      cell: ({ held }) => <Seen text={few(held.map(({ issuer }) => issuer))} />,
    },
    { title: "On", cell: ({ held }) => <Seen text={few(held.map(({ resource }) => resource))} /> },
    { title: "Holds", order: ({ held }) => held.length, cell: ({ held }) => counted(held.length, "grant") },
    {
      title: "Has issued",
      order: ({ issued }) => issued,
      cell: ({ issued }) => issued > 0 && counted(issued, "grant"),
    },
    {
      title: "Next end",
      order: ({ nextEnd }) => nextEnd,
      cell: ({ nextEnd }) => <Time time={nextEnd === Infinity ? null : nextEnd} clock={clock} from={list.data?.time} />,
    },
  ];
  const matches = ({ name }: Holder): boolean => name.toLowerCase().includes(search?.toLowerCase() ?? "");
  return (
    <section class="card" aria-label="Principals">
      <Form fields={[{ name: "search", label: "Search by name", value: search }]} submit="Search" onSubmit={amend} />
      <When loaded={list}>
        {(data) => (
          <>
            <CutShort list={data} />
            <Table
              label="Principals"
              columns={columns}
              rows={holdersOf(data.grants).filter(matches)}
              sort={sort}
              empty="Nobody of that name holds a live grant."
            />
          </>
        )}
      </When>
    </section>
  );
}

export function Principal(place: Place): JSX.Element {
  const { stream, params, seesAll, me, role, info } = place;
  const { name = me } = params;
  const list = useGrants(stream, { through: name });
  const grants = list.data?.grants ?? [];
  const held = grants.filter(({ subject }) => subject === name);
  const below = grants.filter(({ subject }) => subject !== name);
  const tops = (byParent(grants).get(null) ?? []).map(({ grant_id }) => ({ grant: grant_id }));
  const isOwner = name === info.policy.owner;
  const own = seesAll || name === me ? [{ actor: name }] : [];
  const calls = useCalls(stream, list.data ? (isOwner && seesAll && [{}]) || [...own, ...tops] : null, 10);
  return (
    <When loaded={list}>
      {(data) => (
        <>
          <section class="card">
            <h2>
              <Seen text={name} />{" "}
              {isOwner
                ? "is the owner, and holds every right"
                : `holds ${counted(held.length, "grant")}${seesAll ? "" : " that you may see"}`}
            </h2>
            <CutShort list={data} />
            {held.length > 0 && (
              <Table
                label="Held"
                columns={grantColumns(place, data.time).slice(1)}
                rows={held}
                sort={params.sort ?? "Ends"}
                first={10}
                empty=""
              />
            )}
            {role !== "principal" && <a href={href("graph", stream, { principal: name })}>Show in the graph</a>}
          </section>
          <div class="halves">
            <Card title="Delegated onwards">
              {below.length === 0 ? <p class="soft">Nothing.</p> : <GrantTree place={place} grants={below} />}
            </Card>
            <Card title="Done by them, or on their authority">
              <Calls place={place} calls={calls} now={data.time} empty="No call is recorded." />
              {own.length > 0 && <a href={href("activity", stream, { actor: name })}>All their own calls</a>}
            </Card>
          </div>
        </>
      )}
    </When>
  );
}
