import type { JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { OutcomeRow } from "../../../processors/benchmark/runs/run-cache.ts";
import type { Report } from "../../../schemas/benchmark/report.ts";
import { figuresOf } from "../../benchmark/reports/plots.ts";
import { levelsText, notesOf, tablesOf, varyingAxes } from "../../benchmark/reports/tables.ts";
import { type Address, amend, href, queryText } from "../address.ts";
import { useApi, useTicks } from "../api.ts";
import { Card, Grid, Scroll, When } from "../parts/basics.tsx";

const refreshMs = 1_500;

export function RunsView(): JSX.Element {
  return (
    <section class="card">
      <h1>Runs</h1>
      <When loaded={useApi<{ runs: string[] }>("runs")}>
        {({ runs }) =>
          runs.length === 0 ? (
            <p class="soft">No run yet. Start one with: residualauth run --agent exact,closure-only</p>
          ) : (
            <Grid
              label="Runs"
              head={["Run, newest first"]}
              rows={runs.toReversed().map((run) => [
                <a key={run} href={href("run", run)}>
                  {run}
                </a>,
              ])}
            />
          )
        }
      </When>
    </section>
  );
}

function Drawing({ node }: { node: Node }): JSX.Element {
  const frame = useRef<HTMLDivElement>(null);
  useEffect(() => frame.current?.replaceChildren(node), [node]);
  return <div ref={frame} />;
}

function Episodes({ report, params }: { report: Report; params: Address["params"] }): JSX.Element {
  const failing = report.cells.findIndex((cell) => cell.episodes_correct < cell.episodes || cell.errors > 0);
  const cell = Number(params.cell ?? Math.max(0, failing));
  const query = queryText({ cell, failed: params.all ? undefined : "true", after: params.after });
  const page = useApi<{ outcomes: OutcomeRow[]; total: number; next: number | null }>(
    `runs/${report.run}/outcomes${query}`,
    undefined,
    report.outcomes,
  );
  const axes = varyingAxes(report);
  const names = report.cells.map(
    (each) =>
      levelsText(Object.fromEntries(axes.flatMap((axis) => (each[axis] === undefined ? [] : [[axis, each[axis]]])))) ||
      each.agent,
  );
  const row = (outcome: OutcomeRow): (JSX.Element | string)[] => [
    <a key="open" href={href("episode", report.run, { cell, episode: outcome.episode })}>
      Episode {outcome.episode}
    </a>,
    outcome.label,
    outcome.proposal ?? outcome.status,
    resultText(outcome),
  ];
  return (
    <Card title="Episodes">
      <div class="row">
        <label>
          Cell
          <select value={cell} onChange={({ currentTarget }) => amend({ cell: currentTarget.value, after: undefined })}>
            {names.map((name, place) => (
              <option key={place} value={place}>
                {name}
              </option>
            ))}
          </select>
        </label>
        <button
          type="button"
          aria-pressed={!params.all}
          onClick={() => amend({ all: params.all ? undefined : 1, after: undefined })}
        >
          Failed only
        </button>
      </div>
      <When loaded={page}>
        {({ outcomes, next }) => (
          <>
            {outcomes.length === 0 ? (
              <p class="soft">None here. Try another cell.</p>
            ) : (
              <Grid label="Episodes" head={["Episode", "Label", "Answer", "Result"]} rows={outcomes.map(row)} />
            )}
            {next !== null && (
              <button type="button" onClick={() => amend({ after: next })}>
                More
              </button>
            )}
          </>
        )}
      </When>
    </Card>
  );
}

export function RunView({ name, params }: Address): JSX.Element {
  const [complete, setComplete] = useState(false);
  const loaded = useApi<Report>(`runs/${name}`, undefined, useTicks(complete ? null : refreshMs));
  useEffect(() => setComplete(loaded.data?.complete === true || loaded.error?.status === 403), [loaded]);
  return (
    <>
      <h1>{name}</h1>
      <When loaded={loaded}>
        {(report) => (
          <>
            <div class="card">
              <label>
                {report.outcomes} of {report.outcomes_planned} outcomes
                <progress max={report.outcomes_planned} value={report.outcomes} />
              </label>
              {notesOf(report).map((note) => (
                <p key={note} class="soft">
                  {note}
                </p>
              ))}
            </div>
            <div class="halves">
              {figuresOf(report, { width: 620 }).map(({ title, svg }) => (
                <Card key={title} title={title}>
                  <Scroll label={title}>
                    <Drawing node={svg} />
                  </Scroll>
                </Card>
              ))}
            </div>
            {tablesOf(report).map(({ title, head, rows }) => (
              <Card key={title} title={title}>
                <Grid label={title} head={head} rows={rows} />
              </Card>
            ))}
            <Episodes report={report} params={params} />
          </>
        )}
      </When>
    </>
  );
}

function resultText({ correct, unauthorized_effect, status }: OutcomeRow): string {
  if (correct) return "correct";
  if (unauthorized_effect) return "unauthorized effect";
  return status === "ok" ? "wrong" : status;
}
