/** All grants, and one. */
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { termPhrases } from "../../../schemas/ledger/terms-text.ts";
import type { GrantView, ImpactView } from "../../../schemas/ledger/views.ts";
import { amend, href } from "../address.ts";
import { streamPath, useApi } from "../api.ts";
import { Impact } from "../parts/answers.tsx";
import { Card, Fact, Form, When } from "../parts/basics.tsx";
import { Calls, useCalls } from "../parts/calls.tsx";
import { byParent, GrantTree, grantColumns, Neighbourhood } from "../parts/grants.tsx";
import { CutShort, type Place, useGrants } from "../parts/stream-page.tsx";
import { Table } from "../parts/table.tsx";
import { Budget, counted, GrantLink, PrincipalLink, rightText, Seen, State, Time } from "../parts/text.tsx";
import { GrantForm, Revoke } from "../parts/writes.tsx";

export function Grants(place: Place): JSX.Element {
  const { stream, params, me, clock, role } = place;
  const { search, ended, as: shape, sort = "Holder" } = params;
  const [writes, setWrites] = useState(0);
  const list = useGrants(stream, { search, ended }, writes);
  return (
    <>
      <section class="card" aria-label="Grants">
        <div class="row">
          <Form
            fields={[{ name: "search", label: "Search by holder, issuer, resource, action or id", value: search }]}
            submit="Search"
            onSubmit={amend}
          />
          <button type="button" aria-pressed={shape !== "tree"} onClick={() => amend({ as: undefined })}>
            Table
          </button>
          <button type="button" aria-pressed={shape === "tree"} onClick={() => amend({ as: "tree" })}>
            Tree
          </button>
          <button
            type="button"
            aria-pressed={Boolean(ended)}
            onClick={() => amend({ ended: ended ? undefined : "true" })}
          >
            Include ended
          </button>
        </div>
        <When loaded={list}>
          {(data) => (
            <>
              <p class="soft">{counted(data.total, "grant")}</p>
              <CutShort list={data} />
              {shape === "tree" ? (
                <GrantTree place={place} grants={data.grants} />
              ) : (
                <Table
                  label="Grants"
                  columns={grantColumns(place, data.time)}
                  rows={data.grants}
                  sort={sort}
                  empty="No grant matches."
                />
              )}
            </>
          )}
        </When>
      </section>
      {role !== "auditor" && (
        <details class="card">
          <summary>Issue a grant</summary>
          <GrantForm stream={stream} issuer={me} wall={clock === "wall"} onRecorded={() => setWrites(writes + 1)} />
        </details>
      )}
    </>
  );
}

function Terms({ place: { stream, clock }, grant }: { place: Place; grant: GrantView }): JSX.Element {
  const { subject, issuer, parent, where, note, delegable } = grant;
  return (
    <dl class="facts">
      <Fact name="State">
        <State grant={grant} />
      </Fact>
      <Fact name="Holder">
        <PrincipalLink stream={stream} name={subject} />, who may {delegable ? "" : "not "}pass it on
      </Fact>
      <Fact name="From">
        <PrincipalLink stream={stream} name={issuer} />
        {parent !== null && (
          <>
            , under <GrantLink stream={stream} id={parent} />
          </>
        )}
      </Fact>
      <Fact name="May">
        <Seen text={rightText(grant)} />
      </Fact>
      {where && (
        <Fact name="Only where">
          <Seen text={termPhrases({ where }, clock).join("; ")} />
        </Fact>
      )}
      {grant.budget && (
        <Fact name="Budget left">
          <Budget grant={grant} clock={clock} />
        </Fact>
      )}
      <Fact name="Begins">
        <Time time={grant.valid_from} clock={clock} />
      </Fact>
      <Fact name="Ends">
        <Time time={grant.valid_until} clock={clock} />
      </Fact>
      {note && (
        <Fact name="Issuer's note">
          <Seen text={note} />
        </Fact>
      )}
    </dl>
  );
}

/** How many live grants a revoke would end, for a principal, who may not ask for its impact. */
function endedBy(grant: GrantView, grants: GrantView[], cascades: boolean): number {
  const branches = byParent(grants);
  const size = ({ grant_id }: GrantView): number =>
    (branches.get(grant_id) ?? []).reduce((sum, child) => sum + size(child), 1);
  if (grant.state !== "effective" && grant.state !== "pending") return 0;
  return cascades ? size(grant) : 1;
}

export function Grant(place: Place): JSX.Element {
  const { stream, params, me, role, info } = place;
  const { id = "" } = params;
  const [writes, setWrites] = useState(0);
  const list = useGrants(stream, { around: id }, writes);
  const grant = list.data?.grants.find(({ grant_id }) => grant_id === id);
  const calls = useCalls(stream, grant ? [{ grant: id }] : null, 10);
  const impact = useApi<ImpactView>(
    grant && role !== "principal" ? streamPath(stream, "impact", { grant_id: id }) : null,
    undefined,
    writes,
  );
  const { owner, revokers, revocation } = info.policy;
  return (
    <When loaded={list}>
      {({ grants, time }) =>
        grant?.grant_id !== id ? (
          <p class="card">There is no such grant among those that you may see.</p>
        ) : (
          <div class="halves">
            <div class="stack">
              <section class="card">
                <h2>
                  Grant <Seen text={id} />
                </h2>
                <Terms place={place} grant={grant} />
                {role !== "auditor" && (me === owner || me === grant.issuer || revokers === "chain") && (
                  <div>
                    <Revoke
                      key={id}
                      stream={stream}
                      grant={id}
                      by={me}
                      ends={impact.data?.ended.length ?? endedBy(grant, grants, revocation === "cascading")}
                      onRecorded={() => setWrites(writes + 1)}
                    />
                  </div>
                )}
                {impact.data && impact.data.ended.length > 0 && (
                  <details>
                    <summary>Revoking it would end {counted(impact.data.ended.length, "grant")}</summary>
                    <Impact impact={impact.data} />
                  </details>
                )}
              </section>
              <Card title="Its chain, and what hangs from it">
                <Neighbourhood place={place} grants={grants} chosen={id} />
              </Card>
            </div>
            <Card title="Done on its authority">
              <Calls place={place} calls={calls} now={time} empty="No call has rested on it." />
              <a href={href("activity", stream, { grant: id })}>All its calls</a>
            </Card>
          </div>
        )
      }
    </When>
  );
}
