/** Recorded calls, as every view lists them. */
import type { ComponentChildren, JSX } from "preact";
import type { Activity, RecordedCall } from "../../../schemas/ledger/oversight.ts";
import { sealArgument } from "../../../schemas/ledger/requests.ts";
import { sortedEntries } from "../../../schemas/ledger/terms.ts";
import { explainDenial } from "../../../schemas/ledger/verdict.ts";
import { call, type Loaded, streamPath, useLoaded, useTicks } from "../api.ts";
import { When } from "./basics.tsx";
import type { Place } from "./stream-page.tsx";
import { type Column, Table } from "./table.tsx";
import { GrantLink, PrincipalLink, Seen, Time } from "./text.tsx";

const refreshMs = 5_000;
const argumentChars = 160;
/** Each is a request of its own. */
const maxSources = 20;

type Query = Record<string, string | number | undefined>;

/** The newest calls that match any of the queries. */
export function useCalls(stream: string, queries: Query[] | null, limit: number): Loaded<Activity> {
  const load = async (signal: AbortSignal): Promise<Activity> => {
    const read = (query: Query): Promise<Activity> =>
      call(streamPath(stream, "activity", { ...query, limit }), undefined, signal);
    const pages = await Promise.all((queries ?? []).slice(0, maxSources).map(read));
    const bySeq = new Map(pages.flatMap(({ events }) => events.map((event) => [event.verdict.seq, event] as const)));
    const events = [...bySeq.values()].sort((a, b) => b.verdict.seq - a.verdict.seq).slice(0, limit);
    return { events, next: pages.length === 1 ? (pages[0]?.next ?? null) : null };
  };
  return useLoaded([queries, useTicks(refreshMs)], queries && load);
}

function Called({ event }: { event: RecordedCall }): JSX.Element {
  if (event.type !== "attempt") return <Seen text={("tool" in event && event.tool) || "A call"} />;
  const { action, resource, also, tool, args } = event;
  const given = sortedEntries(args).filter(([name]) => name !== sealArgument);
  const details = [tool, ...given.map(([name, value]) => `${name}=${JSON.stringify(value)}`)].filter(Boolean).join(" ");
  return (
    <>
      <Seen text={`${action} on ${resource}${also ? ` and ${also.length} more` : ""}`} />
      <small>
        <Seen text={details.length > argumentChars ? `${details.slice(0, argumentChars)}…` : details} />
      </small>
    </>
  );
}

function Result({ stream, event }: { stream: string; event: RecordedCall }): JSX.Element {
  const { verdict, ended } = event;
  const observed = "observed" in event && event.observed ? ", not enforced" : "";
  const grant = verdict.path?.at(-1);
  if (verdict.outcome === "allow") {
    return (
      <>
        <span class="good">allowed{observed}</span>
        {ended && <span class={ended === "done" ? "soft" : "warn"}>, {ended}</span>}
        <small>
          {grant === undefined
            ? "as the owner"
            : `${"args" in event && event.args?.[sealArgument] ? "approved once" : "by grant"}: `}
          {grant && <GrantLink stream={stream} id={grant} />}
        </small>
      </>
    );
  }
  const why =
    event.type === "status"
      ? event.text.slice(0, argumentChars)
      : explainDenial(verdict).replace(/\b[A-Z_]{7,}: /g, "");
  return (
    <>
      <span class="bad">
        {event.type === "status" ? "refused" : "denied"}
        {observed}
      </span>
      <small>
        <Seen text={why} />
      </small>
    </>
  );
}

/** With `now`, it is the short form, for half a page. */
export function Calls({
  place,
  calls,
  empty,
  now,
}: {
  place: Place;
  calls: Loaded<Activity>;
  empty: string;
  now?: number;
}): JSX.Element {
  const { stream, clock } = place;
  const when = ({ verdict: { t } }: RecordedCall): JSX.Element => (
    <Time time={t} clock={clock} from={now && Math.max(now, t + 1_000)} />
  );
  const who = (event: RecordedCall): ComponentChildren =>
    "actor" in event && event.actor && <PrincipalLink stream={stream} name={event.actor} />;
  const whoAndWhen = (event: RecordedCall): JSX.Element => (
    <>
      {who(event)}
      <small>{when(event)}</small>
    </>
  );
  const columns: Column<RecordedCall>[] = [
    ...(now === undefined
      ? [
          { title: "When", cell: when },
          { title: "Who", cell: who },
        ]
      : [{ title: "Who", cell: whoAndWhen }]),
    { title: "Call", cell: (event) => <Called event={event} /> },
    { title: "Result", cell: (event) => <Result stream={stream} event={event} /> },
  ];
  return (
    <When loaded={calls}>
      {({ events }) => (
        <div class={now === undefined ? "" : "brief"}>
          <Table label="Calls" columns={columns} rows={events} empty={empty} />
        </div>
      )}
    </When>
  );
}
