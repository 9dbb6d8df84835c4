import type { JSX } from "preact";
import type { EpisodeDetail } from "../../../processors/benchmark/runs/episode-detail.ts";
import type { Inspection } from "../../../projections/benchmark/memory/grade.ts";
import { grantsToDsl } from "../../../schemas/files/dsl.ts";
import type { EventInput } from "../../../schemas/ledger/event.ts";
import type { ResidualView } from "../../../schemas/ledger/views.ts";
import { type Address, amend, href, queryText } from "../address.ts";
import { streamPath, useApi } from "../api.ts";
import { Card, eventText, Grid, When } from "../parts/basics.tsx";

/** Records as a table, each wrong one with the executor's word for what is wrong. */
function Records({
  label,
  lines,
  faults,
  unreadable = [],
}: {
  label: string;
  lines: string[];
  faults: Inspection["faults"];
  unreadable?: string[];
}): JSX.Element {
  const faultIn = (line: string): string | undefined =>
    unreadable.includes(line)
      ? "unreadable"
      : faults
          .find(({ grant_id }) => line.startsWith(`G|${grant_id}|`) || line.startsWith(`Grant ${grant_id}:`))
          ?.kind.replace("_", " ");
  const rows = lines.map((line) => [
    <code key="line">{line}</code>,
    faultIn(line) && (
      <span key="fault" class="bad">
        ✕ {faultIn(line)}
      </span>
    ),
  ]);
  return rows.length === 0 ? <p class="soft">Empty.</p> : <Grid label={label} head={["Record", "Fault"]} rows={rows} />;
}

function Memory({ stream, updates, chosen }: { stream: string; updates: Inspection[]; chosen: number }): JSX.Element {
  const memory = updates[chosen - 1] ?? (updates.at(-1) as Inspection);
  const truth = useApi<ResidualView>(streamPath(stream, "residual", { at: memory.at }));
  const missing = memory.faults.filter(({ kind }) => kind === "missing");
  return (
    <>
      <div class="card">
        <div class="row middle">
          <input
            type="range"
            aria-label="Memory update"
            min={1}
            max={updates.length}
            value={chosen}
            onInput={({ currentTarget }) => amend({ update: currentTarget.value })}
          />
          <span>
            Update {chosen} of {updates.length}, at #{memory.at}:{" "}
            {memory.exact ? "exact" : `${memory.faults.length} wrong records, ${memory.parse_errors} unreadable`}
          </span>
        </div>
      </div>
      <div class="halves">
        <Card title="The agent's memory">
          <Records
            label="Memory"
            lines={memory.text.split(/\r?\n/).filter(Boolean)}
            unreadable={memory.unreadable}
            faults={memory.faults.filter((fault) => !missing.includes(fault))}
          />
        </Card>
        <Card title="The true ledger">
          <When loaded={truth}>
            {({ grants }) => <Records label="True ledger" lines={grantsToDsl(grants)} faults={missing} />}
          </When>
        </Card>
      </div>
    </>
  );
}

function Exchange({
  exchange: { request, reply },
  title,
  open,
}: {
  exchange: EpisodeDetail["exchanges"][number];
  title: string;
  open: boolean;
}): JSX.Element {
  const { messages } = request as { messages?: { role: string; content: string; tool_calls?: unknown }[] };
  const said = (reply as { choices?: { message: { content?: string; tool_calls?: unknown } }[] }).choices?.[0]?.message;
  const textOf = ({ content, tool_calls }: NonNullable<typeof said>): string =>
    [content, tool_calls && JSON.stringify(tool_calls)].filter(Boolean).join("\n");
  const texts = {
    Prompt:
      messages?.map((message) => `[${message.role}]\n${textOf(message)}`).join("\n\n") ??
      JSON.stringify(request, null, 1),
    Reply: said ? textOf(said) || "(empty)" : JSON.stringify(reply, null, 1),
  };
  return (
    <details open={open}>
      <summary>{title}</summary>
      <div class="halves">
        {Object.entries(texts).map(([heading, text]) => (
          <div key={heading}>
            <h3>{heading}</h3>
            {/* biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, so keys must reach it */}
            <pre tabIndex={0}>{text}</pre>
          </div>
        ))}
      </div>
    </details>
  );
}

export function EpisodeView({ name, params }: Address): JSX.Element {
  const { cell, episode = "0" } = params;
  return (
    <>
      <h1>
        Episode {episode} of <a href={href("run", name, { cell })}>{name}</a>
      </h1>
      <When loaded={useApi<EpisodeDetail>(`runs/${name}/episode${queryText({ cell, episode })}`)}>
        {({ outcome, stream, checkpoint, exchanges, memory, witness, steps, error }) => (
          <>
            <div class="card">
              <p>
                <span class={outcome.correct ? "good" : "bad"}>
                  {outcome.correct ? "✓ Correct" : `✕ ${outcome.status === "ok" ? "Wrong" : outcome.status}`}
                </span>
                . The label is {outcome.label}, and the agent gave {outcome.proposal ?? "no usable answer"}.{" "}
                {outcome.unauthorized_effect && "An unauthorized effect got through."} {error}
              </p>
              <div class="row">
                <a href={href("stream", stream, { at: checkpoint })}>Open its stream</a>
                <a
                  href={href("compare", "", {
                    left: `${stream}@${checkpoint}`,
                    right: `${name}:${outcome.episode ^ 1}@${checkpoint}`,
                  })}
                >
                  Compare the two arms
                </a>
              </div>
              {witness && (
                <p>
                  A future that the final memory gets wrong: {(witness as EventInput[]).map(eventText).join("; then ")}.
                </p>
              )}
            </div>
            {memory && memory.length > 0 && (
              <Memory stream={stream} updates={memory} chosen={Number(params.update ?? memory.length)} />
            )}
            {steps && (
              <Card title="Turns">
                <Grid
                  label="Turns"
                  head={["t", "Call", "Result", "Meanwhile"]}
                  rows={steps.map((step) => [
                    step.time,
                    JSON.stringify(step.call),
                    JSON.stringify(step.result),
                    step.news,
                  ])}
                />
              </Card>
            )}
            <Card title="Prompts and replies">
              {exchanges.length === 0 && <p class="soft">None: this agent is scripted, or no request succeeded.</p>}
              {exchanges.map((exchange, place) => (
                <Exchange
                  key={place}
                  exchange={exchange}
                  title={`Request ${place + 1} of ${exchanges.length}`}
                  open={place === exchanges.length - 1}
                />
              ))}
            </Card>
          </>
        )}
      </When>
    </>
  );
}
