import type { GrantList, GrantListQuery } from "../../../schemas/ledger/grant-list.ts";
import { parseName } from "../../../schemas/ledger/names.ts";
import {
  type Need,
  needFields,
  onlyFields,
  parseNeed,
  parseQuery,
  parseQueryArgs,
  parseVia,
  parseWhen,
  parseWhole,
  type Query,
  type When,
  whenFields,
} from "../../../schemas/ledger/query.ts";
import type { CallTerms } from "../../../schemas/ledger/terms.ts";
import type { Decision, Reason } from "../../../schemas/ledger/verdict.ts";
import type {
  GraphView,
  ImpactView,
  LedgerView,
  LineageView,
  ResidualView,
  WhatView,
  WhoView,
} from "../../../schemas/ledger/views.ts";
import { comesThrough, type Grant, type Moment } from "../grant.ts";
import { check, isAllowed } from "../rules/check.ts";
import type { LedgerState } from "../state.ts";
import { finish, type Steps } from "../steps.ts";
import { impact, type WhatOptions, whatInSteps, who } from "./access.ts";
import { grantListInSteps } from "./grant-list.ts";
import {
  type AskedNeed,
  ledgerViewInSteps,
  nextPage,
  type Page,
  type Residual,
  residualOf,
  residualView,
} from "./grants.ts";
import { byCoordinate, coordinateViews } from "./graph.ts";
import { type Focus, lineageInSteps } from "./lineage.ts";
import { actorHint, resourceHint } from "./near-misses.ts";
import { subAgentsAmong, toOffboard, whyEnded } from "./sub-agents.ts";

/** Without `limit`, a projection comes whole. */
export interface LedgerQuery extends When {
  after?: number;
  limit?: number;
}
export interface GraphQuery extends LedgerQuery {
  closure?: boolean;
}
/** With `action` and `resource`, only the live grants that cover them (of `actor`, if given) and their ancestors. */
export interface ResidualQuery extends LedgerQuery, Partial<Need>, Pick<CallTerms, "args" | "via"> {
  actor?: string;
}
export interface LineageQuery extends Focus, When {}
export interface WhoQuery extends Need, When, Pick<CallTerms, "args" | "via"> {}
export interface WhatQuery extends When, WhatOptions {
  actor: string;
}
export interface ImpactQuery extends When {
  grant_id: string;
}

const pageFields = ["after", "limit"];
const lineageFields = ["search", "principal", "resource", "under", "including"] as const;
const callNeedFields = [...needFields, "args", "via"];
const scopeFields = ["actor", ...callNeedFields];

function parseCallNeed(fields: Record<string, unknown>): AskedNeed {
  return { ...parseNeed(fields), args: parseQueryArgs(fields.args), via: parseVia(fields.via) };
}

/** Every question that can be put to a ledger, taking users' input and checking it. */
export class LedgerQueries {
  private readonly state: LedgerState;
  private readonly now: () => number;
  /** What the next page of a long listing would otherwise compute again. */
  private paging: { key: string; whole: Residual | Grant[][] } | null = null;

  constructor(state: LedgerState, now: () => number) {
    this.state = state;
    this.now = state.policy.clock === "wall" ? now : () => 0;
  }

  allows(query: Query): boolean {
    const parsed = parseQuery(query, this.state.policy.clock);
    return isAllowed(this.state, parsed, this.state.moment(parsed, this.now()));
  }

  /** `present` stands in for the head and now, in a batch that pauses. */
  check(query: Query, present?: Moment): Decision {
    const parsed = parseQuery(query, this.state.policy.clock);
    const isPresent = present !== undefined && parsed.at === null && parsed.time === null;
    return check(this.state, parsed, isPresent ? present : this.state.moment(parsed, this.now()));
  }

  ledger(query?: LedgerQuery): LedgerView {
    return finish(this.ledgerInSteps(query));
  }

  graph(query?: GraphQuery): GraphView {
    return finish(this.graphInSteps(query));
  }

  residual(query?: ResidualQuery): ResidualView {
    return finish(this.residualInSteps(query));
  }

  /** These walk every grant. A durable checkpoint never changes, so events may come between their steps. */
  ledgerInSteps(query: LedgerQuery = {}): Steps<LedgerView> {
    const { moment, page } = this.parse(query, pageFields);
    return ledgerViewInSteps(this.state, moment, page);
  }

  *graphInSteps(query: GraphQuery = {}): Steps<GraphView> {
    const { moment, page } = this.parse(query, [...pageFields, "closure"]);
    const groups = yield* this.paged(["graph", moment], page, byCoordinate(this.state, moment));
    const shown = groups.slice(page.after, page.after + page.limit);
    const coordinates = yield* coordinateViews(this.state, shown, query.closure === true);
    return { ...moment, coordinates, ...nextPage(page, groups.length) };
  }

  *residualInSteps(query: ResidualQuery = {}): Steps<ResidualView> {
    const { moment, page, fields } = this.parse(query, [...pageFields, ...scopeFields]);
    const actor = fields.actor === undefined ? null : parseName(fields.actor, "actor");
    const scope = scopeFields.some((name) => fields[name] != null) ? { ...parseCallNeed(fields), actor } : null;
    const residual = yield* this.paged(["residual", moment, scope], page, residualOf(this.state, moment, scope));
    return yield* residualView(this.state, moment, residual, page);
  }

  lineage(query?: LineageQuery): LineageView {
    return finish(this.lineageInSteps(query));
  }

  lineageInSteps(query: LineageQuery = {}): Steps<LineageView> {
    const { moment, fields } = this.parse(query, lineageFields);
    const given = lineageFields.filter((name) => fields[name] !== undefined);
    return lineageInSteps(
      this.state,
      moment,
      Object.fromEntries(given.map((name) => [name, parseName(fields[name], name)])),
    );
  }

  who(query: WhoQuery): WhoView {
    const { moment, fields } = this.parse(query, callNeedFields);
    const need = parseCallNeed(fields);
    return { ...who(this.state, need, moment), ...resourceHint(this.state, need.resource) };
  }

  what(query: WhatQuery, options?: { suggest?: boolean }): WhatView {
    return finish(this.whatInSteps(query, options));
  }

  *whatInSteps(query: WhatQuery, { suggest = true }: { suggest?: boolean } = {}): Steps<WhatView> {
    const { moment } = this.parse(query, ["actor", "pending", "usable", "via"]);
    const actor = parseName(query.actor, "actor");
    const view = yield* whatInSteps(this.state, actor, moment, {
      pending: query.pending === true,
      usable: query.usable === true,
      via: parseVia(query.via),
    });
    return view.owner || view.grants.length > 0 ? view : { ...view, ...actorHint(this.state, actor, suggest) };
  }

  impact(query: ImpactQuery): ImpactView {
    const { moment } = this.parse(query, ["grant_id"]);
    return impact(this.state, parseName(query.grant_id, "grant_id"), moment);
  }

  /** With `viewer`, only the grants that this principal holds, and what hangs from them. */
  grantListInSteps(query: GrantListQuery, viewer?: string): Steps<GrantList> {
    return grantListInSteps(this.state, query, this.present(), viewer);
  }

  /** Every action that the stream knows. */
  actions(): string[] {
    return this.state.actions.names(this.state.head);
  }

  /** Whether a grant is on that principal's authority, as all are on the owner's. Null when there is no such grant. */
  comesThrough(grantId: string, principal: string): boolean | null {
    const grant = this.state.grants.find(grantId, this.state.head);
    return grant && (principal === this.state.policy.owner || comesThrough(grant, principal));
  }

  whyEnded(subAgent: string, grantId: string): Reason | null {
    return whyEnded(this.state, subAgent, grantId, this.present());
  }

  toOffboard(subject: string, known: Iterable<string>, via?: string): ReturnType<typeof toOffboard> {
    return toOffboard(this.state, subject, known, via, this.present());
  }

  subAgentsAmong(subject: string, names: Iterable<string>, via?: string): string[] {
    return subAgentsAmong(this.state, subject, names, via, this.present().at);
  }

  present(): Moment {
    return this.state.present(this.now());
  }

  /** Checks a query that has `at`, `time` and these further fields. */
  parse(query: unknown, more: readonly string[]): { moment: Moment; page: Page; fields: Record<string, unknown> } {
    const fields = onlyFields(query, [...whenFields, ...more]);
    const limit = Math.max(1, parseWhole(fields.limit, "limit") ?? Infinity);
    const page = { after: parseWhole(fields.after, "after") ?? 0, limit };
    return { moment: this.state.moment(parseWhen(fields, this.state.policy.clock), this.now()), page, fields };
  }

  private *paged<T extends Residual | Grant[][]>(question: unknown[], page: Page, compute: Steps<T>): Steps<T> {
    const key = JSON.stringify(question);
    const whole = this.paging?.key === key ? (this.paging.whole as T) : yield* compute;
    const length = Array.isArray(whole) ? whole.length : whole.live.length;
    this.paging = nextPage(page, length).next === undefined ? null : { key, whole };
    return whole;
  }
}
