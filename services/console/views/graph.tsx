import type { JSX } from "preact";
import { maxGrantsDrawn } from "../../../projections/ledger/views/lineage.ts";
import { showTime } from "../../../schemas/ledger/time.ts";
import type { Decision } from "../../../schemas/ledger/verdict.ts";
import type { ImpactView, LineageView } from "../../../schemas/ledger/views.ts";
import { amend, href } from "../address.ts";
import { streamPath, useApi, useLiveHead, useTicks } from "../api.ts";
import { Answer, Impact, marksOf } from "../parts/answers.tsx";
import { Card, Form, When } from "../parts/basics.tsx";
import { Events } from "../parts/events.tsx";
import { Graph } from "../parts/graph.tsx";
import type { Place } from "../parts/stream-page.tsx";
import { instantOf } from "../parts/text.tsx";
import { GrantForm, Revoke } from "../parts/writes.tsx";

/** On a wall stream, grants expire with no event to say so. */
const wallRefreshMs = 5_000;

/** The owner's own grants, with all below them collapsed. */
function topLevel({ grants }: LineageView): LineageView["grants"] {
  const children = Map.groupBy(grants, ({ parent }) => parent);
  return (children.get(null) ?? []).map((top) => ({
    ...top,
    collapsed: top.collapsed + (children.get(top.grant_id)?.length ?? 0),
  }));
}

export function GraphView({ info, params }: Place): JSX.Element {
  const { stream, policy, principal: me = policy.owner } = info;
  const { actor, action, on, purpose, grant, search, principal, resource, under } = params;
  const wall = policy.clock === "wall";
  const { head, connected } = useLiveHead(stream, info.head);
  const when = {
    at: params.at === undefined ? undefined : Number(params.at),
    time: params.at === undefined ? instantOf(params.time, wall) : undefined,
  };
  const atHead = when.at === undefined && when.time === undefined;
  const ticks = useTicks(wall && atHead ? wallRefreshMs : null);
  const version = atHead && [head, ticks];

  const decision = useApi<Decision>(
    actor && action && on ? streamPath(stream, "check") : null,
    { actor, action, resource: on, purpose, ...when },
    version,
  );
  const impact = useApi<ImpactView>(
    grant ? streamPath(stream, "impact", { grant_id: grant, ...when }) : null,
    undefined,
    version,
  );
  const decisive = decision.data?.allowed
    ? decision.data.path.at(-1)
    : (decision.data?.reasons[0]?.grant_id ?? undefined);
  const lineage = useApi<LineageView>(
    streamPath(stream, "lineage", { ...when, search, principal, resource, under, including: grant ?? decisive }),
    undefined,
    version,
  );
  const at = when.at ?? (atHead ? head : (lineage.data?.at ?? head));
  const slide = (seq: number): void => amend({ at: seq >= head ? undefined : Math.max(0, seq), time: undefined });
  // A large stream is drawn a branch at a time, beginning with the top.
  const isTop =
    (lineage.data?.total ?? 0) > maxGrantsDrawn && ![search, principal, resource, under, grant, actor].some(Boolean);
  const drawn = {
    ...lineage,
    data: lineage.data && isTop ? { ...lineage.data, grants: topLevel(lineage.data) } : lineage.data,
  };
  const abstract = params.view === "graph";
  const collapsed = lineage.data?.grants.find(({ grant_id }) => grant_id === grant)?.collapsed ?? 0;

  return (
    <>
      <div class="card">
        <div class="row middle">
          <button type="button" aria-label="Previous checkpoint" disabled={at === 0} onClick={() => slide(at - 1)}>
            ◀
          </button>
          <input
            type="range"
            aria-label="Checkpoint"
            min={0}
            max={head}
            value={at}
            onInput={({ currentTarget }) => slide(Number(currentTarget.value))}
          />
          <button type="button" aria-label="Next checkpoint" disabled={atHead} onClick={() => slide(at + 1)}>
            ▶
          </button>
          <span>
            Checkpoint {at} of {head}, time {showTime(lineage.data?.time ?? info.time, policy.clock)}
          </span>
          {!atHead && (
            <button type="button" onClick={() => slide(head)}>
              Back to now
            </button>
          )}
          <span role="status" class={connected ? "good" : "bad"}>
            {connected ? "● Live" : "○ Disconnected: trying again"}
          </span>
        </div>
      </div>
      <div class="split">
        <section class="card" aria-label="Grants">
          <div class="row">
            <button type="button" aria-pressed={!abstract} onClick={() => amend({ view: undefined })}>
              Lineage
            </button>
            <button type="button" aria-pressed={abstract} onClick={() => amend({ view: "graph" })}>
              Abstract graph
            </button>
            <a href={href("compare", "", { left: `${stream}@${Math.max(0, at - 1)}`, right: `${stream}@${at}` })}>
              Compare with the checkpoint before
            </a>
          </div>
          <Form
            submit="Show"
            onSubmit={(values) => amend({ ...values, under: undefined, ...(values.time && { at: undefined }) })}
            fields={[
              { name: "search", label: "Search", value: search },
              { name: "principal", label: "Principal", value: principal },
              { name: "resource", label: "Resource", value: resource },
              { name: "time", label: wall ? "At (2030-01-31 09:00)" : "At time", value: params.time },
            ]}
          />
          <When loaded={drawn}>
            {({ grants, total }) => (
              <>
                {grants.length === 0 && (
                  <p class="soft">
                    {total === 0
                      ? "No grant had been issued by this checkpoint."
                      : "No grant matches. Clear the filters to see more."}
                  </p>
                )}
                {grants.length > 0 && grants.length < total && (
                  <p class="soft">
                    Showing {grants.length} of {total.toLocaleString("en")} grants. Past {maxGrantsDrawn}, subtrees are
                    collapsed: search, or pick a grant to open it.{" "}
                    {under && (
                      <button type="button" onClick={() => amend({ under: undefined, grant: undefined })}>
                        Back to the top
                      </button>
                    )}
                  </p>
                )}
                <Graph
                  grants={grants}
                  owner={policy.owner}
                  abstract={abstract}
                  marks={marksOf(decision.data, impact.data)}
                  label="Delegation graph"
                  onPick={(id) => amend({ grant: id, actor: undefined, ...(isTop && { under: id }) })}
                />
              </>
            )}
          </When>
        </section>
        <div class="stack">
          <Card title="Why">
            <Form
              submit="Check"
              onSubmit={(values) => amend({ ...values, grant: undefined })}
              fields={[
                { name: "actor", label: "Actor", value: actor, required: true },
                { name: "action", label: "Action", value: action ?? "edit_doc", required: true },
                { name: "on", label: "On", value: on, required: true },
                { name: "purpose", label: "Purpose", value: purpose },
              ]}
            />
            {actor && <When loaded={decision}>{(data) => <Answer decision={data} />}</When>}
          </Card>
          <Card title={grant ? `What if ${grant} is revoked` : "What if"}>
            {!grant && <p class="soft">Pick a grant in the lineage to see who would lose access.</p>}
            {grant && <When loaded={impact}>{(data) => <Impact impact={data} />}</When>}
            {grant && <a href={href("grant", stream, { id: grant })}>Its terms and calls</a>}
            {collapsed > 0 && (
              <button type="button" onClick={() => amend({ under: grant })}>
                Open its {collapsed} collapsed children
              </button>
            )}
            {grant &&
              (atHead ? (
                <Revoke key={grant} stream={stream} grant={grant} by={me} ends={impact.data?.ended.length ?? 0} />
              ) : (
                <p class="soft">Go back to now to revoke it.</p>
              ))}
          </Card>
          <Card title="Events">
            <Events stream={stream} at={at} head={head} onPick={slide} />
          </Card>
          <details class="card">
            <summary>Issue a grant</summary>
            <GrantForm stream={stream} issuer={me} wall={wall} />
          </details>
        </div>
      </div>
    </>
  );
}
