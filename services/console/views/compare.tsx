import type { JSX } from "preact";
import type { Comparison, Place } from "../../../schemas/ledger/diff.ts";
import { agreementText } from "../../../schemas/ledger/diff.ts";
import type { EventInput } from "../../../schemas/ledger/event.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import type { ImpactView, LineageView, StreamInfo } from "../../../schemas/ledger/views.ts";
import { type Address, amend } from "../address.ts";
import { call, streamPath, useLoaded } from "../api.ts";
import { Card, eventText, Form, Outcome, When } from "../parts/basics.tsx";
import { Graph, type Marks } from "../parts/graph.tsx";

function placeOf(text: string): Place {
  const [stream = "", at] = text.split("@");
  return { stream, ...(at && { at: Number(at) }) };
}

/** One side after the steps played so far. The service simulates them, and records nothing. */
function Side({
  title,
  stream,
  at,
  steps,
}: {
  title: string;
  stream: string;
  at: number;
  steps: EventInput[];
}): JSX.Element {
  const side = useLoaded([stream, at, steps], async () => {
    const { verdicts } = await call<{ verdicts: Verdict[] }>(streamPath(stream, "simulate"), { at, events: steps });
    const marks: Marks = new Map();
    for (const [place, step] of steps.entries()) {
      if (step.type !== "revoke" || !verdicts[place]?.ended) continue;
      const impact = await call<ImpactView>(streamPath(stream, "impact", { grant_id: step.grant_id, at })).catch(
        () => null,
      );
      for (const id of impact?.ended ?? [])
        if (!marks.has(id)) marks.set(id, { tone: "blocking", text: `✕ ends at step ${place + 1}` });
    }
    const path = verdicts.at(-1)?.path ?? [];
    for (const id of path) marks.set(id, { tone: "lit", text: "✓ still allows it" });
    const last = steps.at(-1);
    const focus = {
      at,
      including: path.at(-1) ?? [...marks.keys()].at(-1),
      principal: last?.type === "attempt" ? last.actor : undefined,
    };
    const [info, whole] = await Promise.all([
      call<StreamInfo>(streamPath(stream)),
      call<LineageView>(streamPath(stream, "lineage", { ...focus, principal: undefined })),
    ]);
    const lineage =
      whole.grants.length < whole.total && focus.principal
        ? await call<LineageView>(streamPath(stream, "lineage", focus))
        : whole;
    return { verdict: verdicts.at(-1), marks, lineage, owner: info.policy.owner };
  });
  return (
    <Card title={`${title}: ${stream} at #${at}`}>
      <When loaded={side}>
        {({ verdict, marks, lineage, owner }) => (
          <>
            <p role="status">
              {verdict ? (
                <>
                  Step {verdict.seq - at}: <Outcome verdict={verdict} />
                </>
              ) : (
                "As it stands."
              )}
            </p>
            {lineage.grants.length < lineage.total && (
              <p class="soft">
                Showing {lineage.grants.length} of {lineage.total} grants.
              </p>
            )}
            <Graph grants={lineage.grants} owner={owner} marks={marks} label={`${title} graph`} />
          </>
        )}
      </When>
    </Card>
  );
}

const verdicts = {
  same: "The same: no future can tell them apart.",
  different: "Different: this future tells them apart.",
  undecided: "Undecided: their records differ, and no future that shows it was found.",
};

export function CompareView({ params }: Address): JSX.Element {
  const { left, right } = params;
  const places = left && right ? { left: placeOf(left), right: placeOf(right) } : undefined;
  const compared = useLoaded(
    places,
    places ? async () => ({ places, found: await call<Comparison>("diff", places) }) : null,
  );
  const step = Number(params.step ?? 0);
  return (
    <>
      <h1>Compare</h1>
      <div class="card">
        <Form
          submit="Compare"
          onSubmit={(values) => amend({ ...values, step: undefined })}
          fields={[
            { name: "left", label: "Left", value: left, required: true },
            { name: "right", label: "Right", value: right, required: true },
          ]}
        />
        {!places && (
          <p class="soft">
            Name two streams, or two checkpoints as in acme@3, to see whether any future can tell them apart.
          </p>
        )}
      </div>
      {places && (
        <When loaded={compared}>
          {({ found, places: shown }) => {
            const witness = found.witness ?? [];
            return (
              <>
                <Card title={verdicts[found.result]}>
                  <p>
                    Today the permissions are {agreementText(found.same_permissions)}, and the closure is{" "}
                    {agreementText(found.same_closure)}.
                  </p>
                  <ol class="events">
                    {witness.map((event, place) => (
                      <li key={place}>
                        <button
                          type="button"
                          class={`event ${place >= step ? "ahead" : ""}`}
                          aria-current={place + 1 === step}
                          onClick={() => amend({ step: place + 1 })}
                        >
                          {place + 1}. {eventText(event)}
                        </button>
                      </li>
                    ))}
                  </ol>
                  {witness.length > 0 && (
                    <div class="row">
                      <button type="button" disabled={step === 0} onClick={() => amend({ step: step - 1 })}>
                        Step back
                      </button>
                      <button
                        type="button"
                        class="primary"
                        disabled={step >= witness.length}
                        onClick={() => amend({ step: step + 1 })}
                      >
                        Play the next step
                      </button>
                    </div>
                  )}
                </Card>
                <div class="halves">
                  <Side title="Left" stream={shown.left.stream} at={found.left.at} steps={witness.slice(0, step)} />
                  <Side title="Right" stream={shown.right.stream} at={found.right.at} steps={witness.slice(0, step)} />
                </div>
              </>
            );
          }}
        </When>
      )}
    </>
  );
}
