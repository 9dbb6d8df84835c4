import type { Answer, Backend, Question, QuestionName } from "../../../processors/ledger/backend.ts";
import { printable } from "../../../schemas/errors.ts";
import type { When } from "../../../schemas/ledger/query.ts";
import type { Clock } from "../../../schemas/ledger/time.ts";
import { type Exit, type Globals, given, withLog } from "../context.ts";
import { lookUpActor, noteActor, noteResource } from "../hints.ts";
import { print, printJson, table } from "../output.ts";
import { answerText, grantTable, pathText } from "../verdict-text.ts";

export type AskFlags = Globals & When & { stream: string; purpose?: string };

/** Asks, and prints the answer as JSON or through `words`. Then `hint` may add a note. */
export async function ask<K extends QuestionName>(
  flags: AskFlags,
  name: K,
  fields: Omit<Question<K>, keyof When>,
  words: (answer: Answer<K>, clock: Clock) => Iterable<string>,
  hint?: (answer: Answer<K>, backend: Backend) => void | Promise<void>,
): Promise<Answer<K>> {
  return withLog(flags, async ({ backend }) => {
    const answer = await backend.ask(
      flags.stream,
      name,
      given({ ...fields, at: flags.at, time: flags.time }) as Question<K>,
    );
    if (flags.json) await printJson(answer);
    else await print(words(answer, name === "check" ? "logical" : (await backend.info(flags.stream)).policy.clock));
    await hint?.(answer, backend);
    return answer;
  });
}

export async function check(
  flags: AskFlags & { certificate?: boolean; nonce?: string },
  actor: string,
  action: string,
  resource: string,
): Exit {
  const { purpose, at, time, nonce } = flags;
  if (flags.certificate || nonce !== undefined)
    return (await import("./proofs.ts")).certificate(flags, { actor, action, resource, purpose, at, time }, nonce);
  const decision = await ask(
    flags,
    "check",
    { actor, action, resource, purpose },
    (answer) => [answerText(answer)],
    async (answer, backend) => {
      if (answer.allowed || answer.reasons[0]?.code !== "NO_VERIFIED_GRANT") return;
      const found = await lookUpActor(backend, flags.stream, actor);
      if (found.similar?.length) noteActor(actor, found);
    },
  );
  return decision.allowed ? 0 : 1;
}

export async function who(flags: AskFlags, action: string, resource: string): Exit {
  await ask(
    flags,
    "who",
    { action, resource, purpose: flags.purpose },
    ({ actors, paths }) =>
      actors.length === 0
        ? ["Nobody: the stream's policy knows no such action."]
        : table(
            ["actor", "may"],
            actors.map((actor, index) => [actor, pathText(paths[index] ?? [])]),
          ),
    (view) => noteResource(resource, view),
  );
  return 0;
}

export async function what(flags: AskFlags & { pending?: boolean }, actor: string): Exit {
  await ask(
    flags,
    "what",
    { actor, pending: flags.pending },
    ({ owner, grants }, clock) =>
      owner ? [`${printable(actor)} is the owner, and holds every right.`] : grantTable(grants, clock),
    (view) => noteActor(actor, view),
  );
  return 0;
}

export async function impact(flags: AskFlags, grant_id: string): Exit {
  await ask(flags, "impact", { grant_id }, function* ({ ended, loses, keeps }) {
    yield `Revoking ${printable(grant_id)} would end ${ended.length} ${ended.length === 1 ? "grant" : "grants"}.`;
    const rows = [...loses, ...keeps].map((access) => [
      access.actor,
      "by" in access ? `keeps, by ${access.by}` : "loses",
      access.privilege,
      access.resource,
      access.purpose ?? "any",
      access.grant_id,
    ]);
    if (rows.length > 0) yield* table(["actor", "access", "privilege", "resource", "purpose", "ended grant"], rows);
  });
  return 0;
}
