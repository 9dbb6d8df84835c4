/** Why an answer is what it is, and what a revoke would change. */
import type { JSX } from "preact";
import { type Decision, explainDenial } from "../../../schemas/ledger/verdict.ts";
import type { ImpactView } from "../../../schemas/ledger/views.ts";
import { Grid } from "./basics.tsx";
import type { Marks } from "./graph.tsx";

export function marksOf(decision: Decision | undefined, impact: ImpactView | undefined): Marks {
  const marks: Marks = new Map();
  for (const id of impact?.ended ?? []) marks.set(id, { tone: "blocking", text: "✕ would end" });
  for (const { by } of impact?.keeps ?? []) marks.set(by, { tone: "lit", text: "✓ keeps the access" });
  if (decision?.allowed) for (const id of decision.path) marks.set(id, { tone: "lit", text: "✓ allows it" });
  else
    for (const { grant_id } of decision?.reasons ?? [])
      if (grant_id !== null) marks.set(grant_id, { tone: "blocking", text: "✕ why it is denied" });
  return marks;
}

export function Answer({ decision }: { decision: Decision }): JSX.Element {
  const pathText = (path: string[]): string => (path.length === 0 ? "as the owner" : `through ${path.join(" → ")}`);
  const why = decision.allowed ? pathText(decision.path) : explainDenial(decision);
  return (
    <p role="status">
      <span class={decision.allowed ? "good" : "bad"}>
        {decision.allowed ? "✓ Allowed" : "✕ Denied"} at #{decision.at}
      </span>
      , {why}.
    </p>
  );
}

const rowsShown = 200;

export function Impact({ impact: { ended, loses, keeps } }: { impact: ImpactView }): JSX.Element {
  if (ended.length === 0) return <p>It has already ended, so revoking it changes nothing.</p>;
  const all = [...loses, ...keeps];
  const rows = all.slice(0, rowsShown).map((access) => [
    access.actor,
    "by" in access ? (
      <span key="k" class="good">
        keeps, by {String(access.by)}
      </span>
    ) : (
      <span key="l" class="bad">
        loses
      </span>
    ),
    `${access.privilege} on ${access.resource}`,
    access.grant_id,
  ]);
  return (
    <>
      <Grid label="Who is affected" head={["Who", "Access", "To", "Ending grant"]} rows={rows} />
      {all.length > rowsShown && (
        <p class="soft">
          The first {rowsShown} of {all.length}. `residualauth impact` lists them all.
        </p>
      )}
    </>
  );
}
