import type { Answer, Backend, Question, QuestionName } from "../../../processors/ledger/backend.ts";
import { printable } from "../../../schemas/errors.ts";
import type { When } from "../../../schemas/ledger/query.ts";
import { termPhrases } from "../../../schemas/ledger/terms-text.ts";
import type { Clock } from "../../../schemas/ledger/time.ts";
import { type CallFlags, callTermsOf } from "../call-flags.ts";
import { type Exit, type Globals, given, withLog } from "../context.ts";
import { lookUpActor, noteActor, noteResource } from "../hints.ts";
import { print, printJson } from "../output.ts";
import { answerText, grantTable, pathText, withColumn } from "../verdict-text.ts";

export type AskFlags = Globals & When & CallFlags & { stream: string; purpose?: string };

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
    return (await import("./proofs.ts")).certificate(
      flags,
      { actor, action, resource, purpose, at, time, ...callTermsOf(flags) },
      nonce,
    );
  const decision = await ask(
    flags,
    "check",
    { actor, action, resource, purpose, ...callTermsOf(flags) },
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
    { action, resource, purpose: flags.purpose, ...callTermsOf(flags) },
    ({ actors, paths, terms = [], limited = [] }, clock) => {
      if (actors.length === 0) return ["Nobody: the stream's policy knows no such action."];
      const rows = [
        ...actors.map((actor, index) => [actor, pathText(paths[index] ?? [])]),
        ...limited.map(({ actor, path }) => [actor, `only within its terms, ${pathText(path)}`]),
      ];
      const limits = [...actors.map((_, index) => terms[index] ?? {}), ...limited];
      return withColumn(
        ["actor", "may"],
        rows,
        "terms",
        limits.map((each) => termPhrases(each, clock).join("; ")),
      );
    },
    (view) => noteResource(resource, view),
  );
  return 0;
}

export async function what(flags: AskFlags & { pending?: boolean }, actor: string): Exit {
  await ask(
    flags,
    "what",
    { actor, pending: flags.pending, via: flags.via },
    ({ owner, grants }, clock) =>
      owner ? [`${printable(actor)} is the owner, and holds every right.`] : grantTable(grants, clock),
    (view) => noteActor(actor, view),
  );
  return 0;
}

export async function impact(flags: AskFlags, grant_id: string): Exit {
  await ask(flags, "impact", { grant_id }, function* ({ ended, loses, keeps }, clock) {
    yield `Revoking ${printable(grant_id)} would end ${ended.length} ${ended.length === 1 ? "grant" : "grants"}.`;
    const rows = [...loses, ...keeps].map((access) => [
      access.actor,
      "by" in access ? `keeps, by ${access.by}` : "loses",
      access.privilege,
      access.resource,
      access.purpose ?? "any",
      access.grant_id,
    ]);
    const terms = [...loses, ...keeps].map((access) => termPhrases(access, clock).join("; "));
    const head = ["actor", "access", "privilege", "resource", "purpose", "ended grant"];
    if (rows.length > 0) yield* withColumn(head, rows, "its terms", terms);
  });
  return 0;
}
