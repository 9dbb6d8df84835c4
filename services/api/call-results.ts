import type { ServiceBackend } from "../../processors/ledger/service-backend.ts";
import { quote } from "../../schemas/errors.ts";
import { authorityChannel, type Event } from "../../schemas/ledger/event.ts";
import { limits } from "../../schemas/limits.ts";
import { forbidden } from "../identity/caller.ts";

/** A token may say how a call ended only of an attempt that went ahead, and that it could itself have recorded. */
export async function requireOwnAttempts(
  authority: ServiceBackend,
  stream: string,
  events: readonly Event[],
): Promise<void> {
  const results = events.filter((event) => event.type === "status");
  if (results.some(({ text, channel }) => text.length > limits.noteChars || channel !== authorityChannel)) {
    throw forbidden(`A call's result has no "channel", and a "text" of at most ${limits.noteChars} characters.`);
  }
  const seqs = results.flatMap(({ attempt }) => attempt ?? []);
  if (seqs.length === 0) return;
  const found = await authority.entriesAt(stream, seqs);
  for (const { attempt, actor, via } of results) {
    if (attempt === undefined) continue;
    const { event, verdict } = found.get(attempt) ?? {};
    const isOwn = event?.type === "attempt" && event.actor === actor && event.via === via;
    if (isOwn && (verdict?.outcome === "allow" || event.observed)) continue;
    throw forbidden(`Event ${attempt} is no attempt of ${quote(actor)} that went ahead.`);
  }
}
