import type { Projection } from "../../processors/ledger/projection/projection.ts";
import { quote } from "../../schemas/errors.ts";
import type { Entry } from "../../schemas/ledger/entry.ts";
import { authorityChannel, type Event } from "../../schemas/ledger/event.ts";
import { limits } from "../../schemas/limits.ts";
import { forbidden } from "../identity/caller.ts";

/** A gate's results come in batches whose attempts lie close together, so one read serves many. */
const readAhead = 64;

/** A token may say how a call ended only of an attempt that went ahead, and that it could itself have recorded. */
export async function requireOwnAttempts(projection: Projection, events: readonly Event[]): Promise<void> {
  const results = events.filter((event) => event.type === "status");
  if (results.some(({ text, channel }) => text.length > limits.noteChars || channel !== authorityChannel)) {
    throw forbidden(`A call's result has no "channel", and a "text" of at most ${limits.noteChars} characters.`);
  }
  const seqs = results.flatMap(({ attempt }) => attempt ?? []).sort((a, b) => a - b);
  if (seqs.length === 0) return;
  await projection.refresh();
  const [wanted, found] = [new Set(seqs), new Map<number, Entry>()];
  for (const seq of seqs) {
    if (found.has(seq) || seq > projection.state.head) continue;
    const entries = await projection.entriesAfter(seq - 1, Math.min(readAhead, (seqs.at(-1) ?? seq) - seq + 1));
    for (const entry of entries) if (wanted.has(entry.verdict.seq)) found.set(entry.verdict.seq, entry);
  }
  for (const { attempt, actor, via } of results) {
    if (attempt === undefined) continue;
    const { event, verdict } = found.get(attempt) ?? {};
    const isOwn = event?.type === "attempt" && event.actor === actor && event.via === via;
    if (isOwn && (verdict?.outcome === "allow" || event.observed)) continue;
    throw forbidden(`Event ${attempt} is no attempt of ${quote(actor)} that went ahead.`);
  }
}
