import type { JSX } from "preact";
import type { Finding, Review } from "../../../schemas/ledger/oversight.ts";
import { amend } from "../address.ts";
import { streamPath, useApi } from "../api.ts";
import { Form, When } from "../parts/basics.tsx";
import type { Place } from "../parts/stream-page.tsx";
import { type Column, Table } from "../parts/table.tsx";
import { counted, GrantLink, number, PrincipalLink, Seen } from "../parts/text.tsx";

const kinds: Record<Finding["kind"], string> = {
  second_path: "Kept by a second path",
  budget_low: "Budget low",
  unused: "Unused",
  wider_than_use: "Wider than its use",
  endless: "No end",
};

export function ReviewView({ stream, clock, params: { unused, kind, sort = "" } }: Place): JSX.Element {
  const review = useApi<Review>(streamPath(stream, "review", { unused }));
  const columns: Column<Finding>[] = [
    {
      title: "Holder",
      order: ({ subject }) => subject,
      cell: ({ subject }) => <PrincipalLink stream={stream} name={subject} />,
    },
    {
      title: "Grant",
      order: ({ grant_id }) => grant_id,
      cell: ({ grant_id }) => <GrantLink stream={stream} id={grant_id} />,
    },
    {
      title: "Finding",
      order: (finding) => kinds[finding.kind],
      cell: (finding) => (
        <>
          <strong>{kinds[finding.kind]}.</strong> <Seen text={finding.message} />
          <details>
            <summary>The command that mends it</summary>
            <pre>
              <Seen text={finding.command} />
            </pre>
          </details>
        </>
      ),
    },
    {
      title: "Mending ends",
      order: ({ impact }) => impact.ended,
      cell: ({ impact: { ended, loses } }) => (
        <>
          {ended === 0 ? "nothing" : counted(ended, "grant")}
          {Boolean(loses) && <small>{number(loses ?? 0)} with no other path</small>}
        </>
      ),
    },
  ];
  return (
    <section class="card" aria-label="Review">
      <Form
        fields={[
          {
            name: "unused",
            label: "Unused means no call for",
            value: unused,
            example: clock === "wall" ? "30d" : "ticks",
          },
        ]}
        submit="Review"
        onSubmit={amend}
      />
      <When loaded={review}>
        {({ findings, more }) => (
          <>
            <div class="row">
              {[...Map.groupBy(findings, (finding) => finding.kind)].map(([name, found]) => (
                <button
                  key={name}
                  type="button"
                  aria-pressed={kind === name}
                  onClick={() => amend({ kind: kind === name ? undefined : name })}
                >
                  {kinds[name]}: {number(found.length)}
                </button>
              ))}
            </div>
            {Boolean(more) && (
              <p class="soft">{counted(more ?? 0, "further finding")} left out. The command line lists more.</p>
            )}
            <Table
              label="Findings"
              columns={columns}
              rows={findings.filter((finding) => finding.kind === (kind ?? finding.kind))}
              sort={sort}
              empty="Nothing to mend."
            />
          </>
        )}
      </When>
    </section>
  );
}
