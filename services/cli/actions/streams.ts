import { eventPages } from "../../../processors/ledger/backend.ts";
import { badInput, printable } from "../../../schemas/errors.ts";
import type { FileFormat } from "../../../schemas/files/read.ts";
import { needsTermColumns, writeStream } from "../../../schemas/files/write.ts";
import type { ChannelMessage } from "../../../schemas/ledger/channel-message.ts";
import { type EventInput, parseEvent } from "../../../schemas/ledger/event.ts";
import { runOfEpisode } from "../../../schemas/ledger/names.ts";
import { type Clock, showTime } from "../../../schemas/ledger/time.ts";
import { count } from "../../../schemas/limits.ts";
import { type Exit, type Globals, given, untilStopped, withLog } from "../context.ts";
import { eventText } from "../event-text.ts";
import { lookUpActor, noteActor } from "../hints.ts";
import { note, print, table, write } from "../output.ts";
import { verdictText } from "../verdict-text.ts";

export async function streams(flags: Globals & { all?: boolean }): Exit {
  const all = await withLog(flags, ({ backend }) => backend.streams());
  const shown = all.filter(({ stream }) => flags.json || flags.all || runOfEpisode(stream) === null);
  if (flags.json) await print(shown.map((row) => JSON.stringify(row)));
  else
    await print(
      table(
        ["stream", "head"],
        shown.map(({ stream, head }) => [stream, head]),
      ),
    );
  if (shown.length < all.length)
    note(`${count(all.length - shown.length)} episode streams of runs are not shown. --all lists them.`);
  return 0;
}

function messageLine(message: ChannelMessage, clock: Clock): string {
  const spent = "spent" in message ? (message.spent ?? []) : [];
  const ends = [
    ...(message.ends ?? []).map(({ grant_id, code }) => `${grant_id} ended (${code})`),
    ...spent.map(({ grant_id, term }) => `${grant_id} has spent its ${term}`),
  ].join(", ");
  const start = `#${message.cursor} ${showTime(message.t, clock)}`;
  if (!("verdict" in message)) return `${start} ${printable(ends)}`;
  const { seq: _seq, cursor: _cursor, ends: _ends, spent: _spent, verdict, ...event } = message;
  return `${start} ${eventText(parseEvent(event, clock), clock)}: ${verdictText(verdict)} ${printable(ends)}`.trimEnd();
}

export function watch(flags: Globals & { stream: string; after?: string; principal?: string }): Exit {
  const { stream, after, principal } = flags;
  return withLog<0>(flags, async ({ backend }) => {
    const { clock } = (await backend.info(stream)).policy;
    if (principal !== undefined) noteActor(principal, await lookUpActor(backend, stream, principal));
    for await (const message of backend.subscribe(stream, given({ after, principal, signal: untilStopped() }))) {
      await print(flags.json ? JSON.stringify(message) : messageLine(message, clock));
    }
    return 0;
  });
}

export function exportStream(flags: Globals & { stream: string; at?: number; format?: FileFormat }): Exit {
  return withLog<0>(flags, async ({ backend }) => {
    const { policy, head } = await backend.info(flags.stream);
    const { at = head } = flags;
    if (at > head) throw badInput(`"at" is ${at}, which is past the head, ${head}.`, "at");
    // A snapshot can stand in for batches that are damaged, so all are read once before any is written.
    let termColumns = false;
    for await (const { events } of eventPages(backend, flags.stream, 0, at))
      termColumns ||= (events as EventInput[]).some(needsTermColumns);
    async function* pages(): AsyncGenerator<EventInput[]> {
      for await (const page of eventPages(backend, flags.stream, 0, at))
        yield page.events.map(({ verdict: _verdict, ...event }) => event as EventInput);
    }
    for await (const text of writeStream(flags.format ?? "jsonl", policy, pages(), termColumns)) await write(text);
    return 0;
  });
}
