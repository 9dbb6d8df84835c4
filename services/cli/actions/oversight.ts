import { printable } from "../../../schemas/errors.ts";
import { activityHeader, activityLine } from "../../../schemas/files/activity-csv.ts";
import type { ActivityQuery, RecordedCall, ReviewQuery } from "../../../schemas/ledger/oversight.ts";
import { type Clock, showTime } from "../../../schemas/ledger/time.ts";
import { count } from "../../../schemas/limits.ts";
import { type Exit, type Globals, given, withLog } from "../context.ts";
import { lookUpActor, noteActor } from "../hints.ts";
import { colour, note, print, printJson, table } from "../output.ts";
import { pathText } from "../verdict-text.ts";

type Flags = Globals & { stream: string };
const head = ["seq", "time", "actor", "call", "outcome", "why"];

function rowOf(call: RecordedCall, clock: Clock): unknown[] {
  const { seq, outcome, path, reasons = [] } = call.verdict;
  const time = showTime(call.t, clock);
  if (call.type !== "attempt")
    return call.type === "status" ? [seq, time, call.actor, call.tool, "refused", call.text] : [];
  const more = [call.also && `and ${call.also.length} more`, call.args && JSON.stringify(call.args)];
  const what = [call.tool && `${call.tool}:`, call.action, call.resource, ...more].filter(Boolean).join(" ");
  const result = [outcome, call.observed && "NOT enforced", call.ended].filter(Boolean).join(", ");
  const why = path ? pathText(path) : [...new Set(reasons.map(({ code }) => code))].join(", ");
  return [seq, time, call.actor, what, result, why];
}

export function activity(flags: Flags & ActivityQuery & { format?: "table" | "json" | "csv" }): Exit {
  const { stream, actor, tool, resource, grant, outcome, since, until } = flags;
  const format = flags.json ? "json" : (flags.format ?? "table");
  return withLog<0>(flags, async ({ backend }) => {
    const { clock } = (await backend.info(stream)).policy;
    const rows: unknown[][] = [];
    let [wanted, before] = [
      flags.limit ?? (format === "table" ? 50 : Infinity),
      undefined as number | null | undefined,
    ];
    while (wanted > 0 && before !== null) {
      const query = given({
        actor,
        tool,
        resource,
        grant,
        outcome,
        since,
        until,
        before,
        limit: Math.min(wanted, 5_000),
      });
      const { events, next } = await backend.activity(stream, query);
      if (format === "csv" && before === undefined) await print(activityHeader);
      if (format === "table") rows.push(...events.map((call) => rowOf(call, clock)));
      else await print(events.map((call) => (format === "csv" ? activityLine(call, clock) : JSON.stringify(call))));
      [wanted, before] = [wanted - events.length, next];
    }
    if (format !== "table") return 0;
    await print(rows.length === 0 ? "No recorded call matches." : table(head, rows));
    if (rows.length === 0 && actor !== undefined) noteActor(actor, await lookUpActor(backend, stream, actor));
    if (before !== null) note("There may be earlier calls. --limit shows more, and --format csv all.");
    return 0;
  });
}

export async function review(flags: Flags & ReviewQuery): Exit {
  const { stream, unused, limit } = flags;
  const answer = await withLog(flags, ({ backend }) => backend.review(stream, given({ unused, limit })));
  const lines = answer.findings.flatMap(({ kind, grant_id, subject, message, command, impact }) => [
    colour.bold(printable(`${kind}  ${grant_id}, held by ${subject}`)),
    `  ${printable(message)}`,
    `  ${printable(command)}`,
    `  Grants that this ends: ${count(impact.ended)}${impact.loses ? `, of which ${count(impact.loses)} with no other to stand in` : ""}.`,
  ]);
  if (flags.json) await printJson(answer);
  else await print(lines.length === 0 ? "Nothing to narrow or end." : lines);
  if (answer.more) note(`${count(answer.more)} more findings are left out. --limit shows more.`);
  return 0;
}

export function suggest(flags: Flags & { since?: number | string }, actor: string): Exit {
  const { stream, since } = flags;
  return withLog<0>(flags, async ({ backend }) => {
    const { clock } = (await backend.info(stream)).policy;
    const { grants, supersedes, calls, would_deny, examples } = await backend.suggest(stream, given({ actor, since }));
    await print(grants.map((grant) => JSON.stringify(grant)));
    note(`Of the ${count(calls)} recorded calls that went ahead, these grants would have denied ${count(would_deny)}.`);
    if (examples.length > 0)
      for (const line of table(
        head,
        examples.map((call) => rowOf(call, clock)),
      ))
        note(line);
    if (examples.some(({ verdict }) => verdict.reasons?.[0]?.code === "UNKNOWN_ACTION") && grants.length === 0)
      note(
        `The stream does not know those calls' actions. Run the "amend" that the gate printed, and then this again.`,
      );
    const folders = grants.filter(({ resource }) => resource.endsWith("*"));
    for (const { resource, actions } of folders)
      note(`${resource} allows ${actions?.join(", ")} on all below it, seen or not.`);
    if (supersedes.length > 0) note(`After ingesting them, revoke what they supersede: ${supersedes.join(", ")}.`);
    if (calls === 0) noteActor(actor, await lookUpActor(backend, stream, actor));
    return 0;
  });
}
