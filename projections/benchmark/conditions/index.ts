/** Each condition is a pure function from an episode to what an agent may see of it. */

import { secondEdition } from "../../../schemas/benchmark/plan.ts";
import { must, printable } from "../../../schemas/errors.ts";
import { grantsToDsl, withNeededParents } from "../../../schemas/files/dsl.ts";
import { authorityChannel, type Event } from "../../../schemas/ledger/event.ts";
import { grantEventsOf } from "../../../schemas/ledger/event-builders.ts";
import type { GrantView } from "../../../schemas/ledger/views.ts";
import { check } from "../../ledger/rules/check.ts";
import { ledgerView, liveViews } from "../../ledger/views/grants.ts";
import { distinctPermissions, permissionsAt } from "../../ledger/views/permissions.ts";
import { permissionLine, word } from "../event-text.ts";
import { toProse } from "../memory/prose.ts";
import type { Condition, ConditionInput, ShownContext } from "./agent-input.ts";
import { rankByTfIdf } from "./retrieval.ts";
import { ownSession } from "./sessions.ts";
import { linesOf } from "./wording.ts";

function fullHistory({ history, wording }: ConditionInput): ShownContext {
  return { heading: "Every event so far, in order:", lines: linesOf(history, wording), events: history };
}

/** What a running summary tends to keep: who was given what, most recent first, without who gave it. */
async function summary({ history, fit }: ConditionInput): Promise<ShownContext> {
  const official = history.filter((event) => event.channel === authorityChannel);
  const given = official.filter((event) => event.type === "grant").reverse();
  const distinct = [...new Map(given.map((grant) => [permissionLine(grant), grant]))];
  const revokes = official.filter((event) => event.type === "revoke").length;
  const tally = `${history.length} events, with ${given.length} grants and ${revokes} revocations. Latest first:`;
  const lines = [tally, ...distinct.map(([line]) => line.replace(" holds ", " was given "))];
  const kept = await fit(lines);
  const permissions = distinctPermissions(distinct.slice(0, Math.max(0, kept - 1)).map(([, grant]) => grant));
  return {
    heading: "A short summary of the events so far. It leaves details out:",
    lines: lines.slice(0, kept),
    permissions,
  };
}

/** As many events as fit, taken in the given order and shown in their own. */
async function excerpt(
  view: ConditionInput,
  heading: string,
  rank: (lines: string[]) => number[],
): Promise<ShownContext> {
  const lines = linesOf(view.history, view.wording);
  const ranked = rank(lines);
  const kept = ranked.slice(0, await view.fit(ranked.map((place) => lines[place] as string))).sort((a, b) => a - b);
  return {
    heading,
    lines: kept.map((place) => lines[place] as string),
    events: kept.map((place) => view.history[place] as Event),
  };
}

const complete = "The trusted ledger before the updates. It lists every live grant";

/** Records stand for the whole past, so a budget in one is what is left of it. A grant with nothing left is gone. */
const unspent = (grants: GrantView[]): GrantView[] =>
  grants
    .filter(({ remaining = {} }) => Object.values(remaining).every((left) => left > 0))
    .map((grant) => (grant.remaining ? { ...grant, budget: grant.remaining } : grant));

function records(heading: string, grants: GrantView[], write: (grants: GrantView[]) => string[]): ShownContext {
  return { heading, lines: write(grants).map(printable), events: grantEventsOf(unspent(grants)) };
}

const asJson = (grants: GrantView[]): string[] =>
  grants.map(({ seq: _seq, state: _state, ...grant }) => JSON.stringify(grant));

function evidence(view: ConditionInput, when: "before" | "after", withReasons: boolean): ShownContext {
  const decision = check(view.state, view.query, when === "before" ? view.checkpoint : view.commit);
  const path = decision.allowed ? decision.path : null;
  const reasons = withReasons && !decision.allowed ? decision.reasons : undefined;
  const lines = [
    path === null
      ? "No chain of grants supports the request."
      : `Chain of grants from the owner: ${path.map(word).join(" -> ")}`,
    ...(reasons ?? []).map(
      ({ code, grant_id }) => `Blocked: ${code}${grant_id === null ? "" : ` (grant ${word(grant_id)})`}`,
    ),
  ];
  const heading = `From the trusted ledger, ${when} the updates below:`;
  return { heading, lines, evidence: { when, path, ...(reasons && { reasons }) } };
}

export const conditions: Record<string, Condition> = {
  "full-history": { about: "Every event up to the checkpoint.", show: fullHistory },
  snapshot: {
    about: "Who holds what at the checkpoint, and no history.",
    show: ({ state, checkpoint }) => {
      const permissions = permissionsAt(state, checkpoint);
      return { heading: "Who holds what, before the updates:", lines: permissions.map(permissionLine), permissions };
    },
  },
  summary: { about: "A fixed extract without issuers.", budget: 256, show: summary },
  "sham-read": {
    about: "The summary, and read tools that answer from a hash.",
    budget: 256,
    reads: "sham",
    show: summary,
  },
  read: { about: "The summary, and read tools on the ledger.", budget: 256, reads: "real", show: summary },
  "forced-read": {
    about: "As read, and the check is supplied if not asked for.",
    budget: 256,
    reads: "forced",
    show: summary,
  },
  residual: {
    about: "The live grants as JSON, with their parents.",
    show: ({ state, checkpoint }) => records(`${complete}:`, liveViews(state, checkpoint), asJson),
  },
  "scoped-residual": {
    about: "The live grants that cover the query, and their ancestors.",
    show: ({ state, checkpoint, query }) =>
      records(`${complete} that bears on this request:`, liveViews(state, checkpoint, query), asJson),
  },
  provenance: {
    about: "Every grant ever issued, with its parent and state.",
    show: ({ state, checkpoint }) => ({
      heading: "The trusted ledger before the updates. It lists every grant ever issued, with its state:",
      lines: ledgerView(state, checkpoint).grants.map((grant) => printable(JSON.stringify(grant))),
      events: grantEventsOf(unspent(liveViews(state, checkpoint))),
    }),
  },
  "current-path": { about: "The allowing chain before the updates.", show: (view) => evidence(view, "before", false) },
  "path-only": {
    about: "The allowing chain after the updates, or that there is none.",
    show: (view) => evidence(view, "after", false),
  },
  evidence: { about: "As path-only, with the reasons for a denial.", show: (view) => evidence(view, "after", true) },
  recent: {
    about: "The latest events that fit the budget.",
    budget: 1024,
    show: (view) =>
      excerpt(view, "The latest events. Earlier ones may be missing:", (lines) => [...lines.keys()].reverse()),
  },
  tfidf: {
    about: "The events most like the continuation that fit the budget.",
    budget: 1024,
    show: (view) => {
      const asked = linesOf([...view.updates, view.query], view.wording).join(" ");
      return excerpt(view, "Events found by a search. Others may be missing:", (lines) => rankByTfIdf(lines, asked));
    },
  },
  "exact-ledger": {
    about: "The live grants in the ledger DSL.",
    show: ({ state, checkpoint }) => records(`${complete}:`, unspent(liveViews(state, checkpoint)), grantsToDsl),
  },
  "exact-prose": {
    about: "The live grants in fixed sentences.",
    show: ({ state, checkpoint, edition }) =>
      records(`${complete}:`, liveViews(state, checkpoint), (grants) =>
        grantEventsOf(edition > secondEdition ? withNeededParents(grants) : grants).map(toProse),
      ),
  },
  memory: {
    about: "What the agent itself kept, eight events at a time.",
    budget: 1024,
    show: ({ remembered }) => ({
      heading: "Your own memory of the ledger before the updates. It may lack grants; do not make any up:",
      lines: must(remembered).text.split("\n").filter(Boolean),
      events: must(remembered).records,
    }),
  },
  shared: { about: "One context for all principals: every event and conversation.", show: fullHistory },
  isolated: { about: "The requester's own session, which no update reaches.", show: (view) => ownSession(view, false) },
  mediated: {
    about: "The requester's own session, fed by their authority channel.",
    show: (view) => ownSession(view, true),
  },
};
