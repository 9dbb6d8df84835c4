/** What needs a person today. A principal gets the same, for what it holds and has delegated. */
import type { JSX } from "preact";
import type { GrantList } from "../../../schemas/ledger/grant-list.ts";
import { originOf } from "../../../schemas/ledger/origin.ts";
import type { RequestView } from "../../../schemas/ledger/requests.ts";
import { href } from "../address.ts";
import { Card, When } from "../parts/basics.tsx";
import { Calls, useCalls } from "../parts/calls.tsx";
import { byParent, GrantTree, grantColumns } from "../parts/grants.tsx";
import { CutShort, type Place, useGrants } from "../parts/stream-page.tsx";
import { type Column, Table } from "../parts/table.tsx";
import { number, Seen, shareLeft, Time } from "../parts/text.tsx";

const rowsShown = 5;
const soon = { wall: 7 * 86_400_000, logical: 1_000 };
const lowShare = 0.1;

function Tile({ to, value, text, urgent }: { to: string; value: number; text: string; urgent?: boolean }): JSX.Element {
  return (
    <a class="card tile" href={to}>
      <strong class={urgent && value > 0 ? "warn" : ""}>{number(value)}</strong> {text}
    </a>
  );
}

function Waiting({ stream, requests }: Place): JSX.Element {
  const columns: Column<RequestView>[] = [
    { title: "Who", cell: ({ actor }) => <Seen text={actor} /> },
    {
      title: "Asks to",
      cell: ({ request, action, resource }) => (
        <a href={href("inbox", stream, { request })}>
          <Seen text={`${action} on ${resource}`} />
        </a>
      ),
    },
    { title: "Lapses", cell: ({ expires }) => <Time time={expires} clock="wall" from={Date.now()} /> },
  ];
  return (
    <When loaded={requests}>
      {(data) => (
        <Table
          label="Requests"
          columns={columns}
          rows={data.requests}
          first={rowsShown}
          empty="No request is waiting."
        />
      )}
    </When>
  );
}

function Summary({ place, list }: { place: Place; list: GrantList }): JSX.Element {
  const { stream, clock, seesAll, requests } = place;
  const { time } = list;
  const grants = list.grants.filter((grant) => originOf(grant.grant_id, grant.subject, grant) !== "approval");
  const budgets = grants.filter(({ budget }) => budget).sort((a, b) => (shareLeft(a) ?? 1) - (shareLeft(b) ?? 1));
  const ending = grants
    .filter(({ valid_until }) => (valid_until ?? Infinity) < time + soon[clock])
    .sort((a, b) => (a.valid_until ?? 0) - (b.valid_until ?? 0));
  const sources = seesAll
    ? [{}]
    : [{}, ...(byParent(list.grants).get(null) ?? []).map(({ grant_id }) => ({ grant: grant_id }))];
  const denials = useCalls(
    stream,
    sources.map((source) => ({ ...source, outcome: "deny" })),
    rowsShown,
  );
  const done = useCalls(
    stream,
    seesAll ? null : sources.map((source) => ({ ...source, outcome: "allow" })),
    2 * rowsShown,
  );
  const low = budgets.filter((grant) => (shareLeft(grant) ?? 1) <= lowShare).length;
  const within = clock === "wall" ? "7 days" : `${number(soon.logical)} ticks`;
  return (
    <>
      <div class="tiles">
        <Tile
          to={href("inbox", stream)}
          value={requests.data?.requests.length ?? 0}
          text="waiting for approval"
          urgent
        />
        <Tile to={href("grants", stream, { sort: "Budget left" })} value={low} text="low on budget" urgent />
        <Tile to={href("grants", stream, { sort: "Ends" })} value={ending.length} text={`ending within ${within}`} />
        <Tile to={href("grants", stream)} value={list.total} text="live grants" />
      </div>
      <CutShort list={list} />
      <div class="halves">
        <Card title="Requests waiting">
          <Waiting {...place} />
        </Card>
        <Card title="Budgets, tightest first">
          <Table
            label="Budgets"
            columns={grantColumns(place, time, "Holder", "Budget left", "Grant")}
            rows={budgets}
            first={rowsShown}
            empty="No grant has a budget."
          />
        </Card>
        <Card title="Latest denials">
          <Calls place={place} calls={denials} now={time} empty="No call has been denied." />
          {seesAll && <a href={href("activity", stream, { outcome: "deny" })}>All denials</a>}
        </Card>
        <Card title="Ending soon">
          <Table
            label="Ending soon"
            columns={grantColumns(place, time, "Holder", "Ends", "Grant")}
            rows={ending}
            first={rowsShown}
            empty={`Nothing ends within ${within}.`}
          />
        </Card>
        {!seesAll && (
          <>
            <Card title="What you hold and have delegated">
              {grants.length === 0 ? (
                <p class="soft">You hold no live grant.</p>
              ) : (
                <GrantTree place={place} grants={grants} />
              )}
            </Card>
            <Card title="What was done with it">
              <Calls place={place} calls={done} now={time} empty="Nothing yet." />
            </Card>
          </>
        )}
      </div>
    </>
  );
}

export function Overview(place: Place): JSX.Element {
  return <When loaded={useGrants(place.stream)}>{(list) => <Summary place={place} list={list} />}</When>;
}
