/** Verdicts, decisions and grants as people read them. */

import { printable } from "../../schemas/errors.ts";
import type { Amounts } from "../../schemas/ledger/terms.ts";
import { amountsText, termPhrases } from "../../schemas/ledger/terms-text.ts";
import { type Clock, showTime } from "../../schemas/ledger/time.ts";
import { explainDenial, type Reason, type Verdict } from "../../schemas/ledger/verdict.ts";
import type { GrantView } from "../../schemas/ledger/views.ts";
import { table, tinted } from "./output.ts";

export const pathText = (path: readonly string[]): string =>
  path.length === 0 ? "as the owner" : `through ${path.join(" -> ")}`;

type Answer = { path: string[]; remaining?: Amounts } | { reasons: Reason[]; message?: string; need?: number };

export function answerText(answer: Answer): string {
  if ("path" in answer) {
    const left = answer.remaining ? `; left ${amountsText(answer.remaining)}` : "";
    return `${tinted("allow")}  ${printable(pathText(answer.path) + left)}`;
  }
  const need = answer.need ? `need ${answer.need} of "also": ` : "";
  return `${tinted("deny")}  ${printable(need + explainDenial(answer))}`;
}

/** Adds a last column to a table, if any row has something in it. */
export function withColumn(head: string[], rows: unknown[][], title: string, cells: string[]): Iterable<string> {
  if (cells.every((cell) => cell === "")) return table(head, rows);
  return table(
    [...head, title],
    rows.map((row, index) => [...row, cells[index]]),
  );
}

export function verdictText({
  outcome,
  parent,
  ended,
  code,
  message,
  path,
  reasons,
  remaining,
  need,
  written_by,
}: Verdict): string {
  if (path) return answerText({ path, remaining });
  if (reasons) return answerText({ reasons, message, need });
  const why = [
    code && `${code}: ${message}`,
    parent && `under ${parent}`,
    ended !== undefined && `ended ${ended} ${ended === 1 ? "grant" : "grants"}`,
    outcome === "ignored" && "hearsay changes nothing",
    written_by && ` (written by the ${written_by})`,
  ];
  return `${tinted(outcome)}  ${printable(why.filter(Boolean).join(""))}`.trimEnd();
}

export function grantTable(grants: readonly GrantView[], clock: Clock): Iterable<string> {
  const rows = grants.map((grant) => [
    grant.grant_id,
    grant.issuer,
    grant.subject,
    grant.privilege + (grant.delegable ? ", delegable" : ""),
    grant.resource,
    grant.purpose ?? "any",
    showTime(grant.valid_from, clock),
    grant.valid_until === null ? "-" : showTime(grant.valid_until, clock),
    grant.parent ?? "-",
    grant.state,
  ]);
  return grants.length === 0
    ? ["No grants."]
    : withColumn(
        ["grant", "issuer", "subject", "privilege", "resource", "purpose", "from", "until", "parent", "state"],
        rows,
        "terms",
        grants.map((grant) =>
          termPhrases({ ...grant, remaining: grant.available ?? grant.remaining }, clock).join("; "),
        ),
      );
}
