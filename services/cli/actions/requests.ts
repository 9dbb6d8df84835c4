import type { Answering } from "../../../processors/ledger/backend.ts";
import { badInput, hasCode } from "../../../schemas/errors.ts";
import { type RequestView, sealArgument } from "../../../schemas/ledger/requests.ts";
import { showTime } from "../../../schemas/ledger/time.ts";
import { visibleText } from "../../../schemas/ledger/visible-text.ts";
import { limits } from "../../../schemas/limits.ts";
import { type CallFlags, callTermsOf } from "../call-flags.ts";
import { type Exit, type Globals, given, withLog } from "../context.ts";
import { note, print, printJson } from "../output.ts";

type Flags = Globals & { stream: string };

/** The whole call, never cut short, and apart from it the asker's words. */
function requestLines(view: RequestView): string[] {
  const { request, state, actor, args = {}, answered_by, seal } = view;
  const needs = [view, ...(view.also ?? [])];
  const rows: [string, string | undefined | false][] = [
    ["actor", actor],
    ["on behalf of", view.via],
    ["tool", view.tool],
    ...needs.map(({ action, resource, purpose }): [string, string] => [
      "call",
      `${action} on ${resource}${purpose ? ` for ${purpose}` : ""}`,
    ]),
    ...Object.entries(args).map(([name, value]): [string, string] => [
      "argument",
      `${JSON.stringify(name)}: ${JSON.stringify(value)}`,
    ]),
    ["whole input", view.input],
    [
      "bound to",
      seal
        ? `exactly this call, with the argument ${sealArgument} ${seal}`
        : "these values; outside a guard, other arguments are free",
    ],
    ["denied", view.denial],
    ["agent's words", view.note !== undefined && `${JSON.stringify(view.note)} (not checked)`],
    ["can answer", view.approvers?.join(", ")],
    ["lapses", state === "open" && showTime(view.expires, "wall")],
    ["answer's note", view.answer_note],
    ["grants", view.grants?.join(", ")],
  ];
  const details = rows.flatMap(([name, text]) => (text ? [`  ${name.padEnd(14)} ${text}`] : []));
  return [
    `${request} is ${state}${answered_by === undefined ? "" : `, answered by ${answered_by}`}${view.written_by ? ` (written by the ${view.written_by})` : ""}`,
    ...details,
  ].map(visibleText);
}

const show = (flags: Globals, view: RequestView): Promise<void> =>
  flags.json ? printJson(view) : print(requestLines(view));

export async function request(
  flags: Flags & CallFlags & { purpose?: string; note?: string; ttl?: string; wait?: boolean },
  actor: string,
  action: string,
  resource: string,
): Exit {
  const { stream, purpose, ttl, wait } = flags;
  const input = given({ actor, action, resource, purpose, ttl, note: flags.note, ...callTermsOf(flags) });
  const view = await withLog(flags, async ({ backend: { requests } }) => {
    let asked = await requests.ask(stream, input);
    if (wait && asked.state === "open") note(`Waiting for an answer to ${asked.request}.`);
    while (wait && asked.state === "open") asked = await requests.get(stream, asked.request, limits.requestPollMs);
    return asked;
  });
  await show(flags, view);
  return wait && view.state !== "approved" ? 1 : 0;
}

export async function requests(flags: Flags & { for?: string }, id?: string): Exit {
  if (id !== undefined) {
    if (flags.for !== undefined) throw badInput("--for has no effect with an id.", "for");
    await show(flags, await withLog(flags, ({ backend }) => backend.requests.get(flags.stream, id)));
    return 0;
  }
  const listed = await withLog(flags, ({ backend }) => backend.requests.list(flags.stream, given({ for: flags.for })));
  if (flags.json) await printJson(listed);
  else await print(listed.requests.length === 0 ? "No request is open." : listed.requests.flatMap(requestLines));
  return 0;
}

export async function answer(answering: Answering, flags: Flags & { by?: string; note?: string }, id: string): Exit {
  const input = given({ by: flags.by, note: flags.note });
  try {
    const view = await withLog(flags, ({ backend }) => backend.requests.answer(flags.stream, id, answering, input));
    await show(flags, view);
    return view.state === "void" ? 1 : 0;
  } catch (error) {
    if (!hasCode(error, "FORBIDDEN", "CONFLICT")) throw error;
    note(error.message);
    return 1;
  }
}
