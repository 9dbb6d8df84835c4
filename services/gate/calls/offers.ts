/** Which entries of the map one principal could use. It only shapes lists: each call is still decided. */
import { singleFlight } from "../../../processors/concurrency.ts";
import { hasCode } from "../../../schemas/errors.ts";
import type { GrantView } from "../../../schemas/ledger/views.ts";
import { type Section, sections, type ToolMap } from "../mapping/map.ts";
import type { Rule } from "../mapping/map-entry.ts";
import type { Principal } from "./principal.ts";

/** Windows open and budgets start afresh with no event, so the ledger is asked rather than followed. */
const pollMs = 1_000;
/** A token that is refused may yet be renewed, but seldom is. */
const slowestPollMs = 60_000;

export type Offered = Record<Section, Set<string>>;

function mayMeet({ template }: Rule, held: string): boolean {
  const { start } = template;
  if (held.endsWith("*") && start.startsWith(held.slice(0, -1))) return true;
  return template.placeholders.length === 0 ? held === start : `${held}/`.startsWith(start);
}

/** The ledger says for which actions a grant can be used. Whether the rule could name its resource is the map's matter. */
function mayAllow({ usable_for = [], purpose, resource }: GrantView, rule: Rule): boolean {
  return usable_for.includes(rule.action) && (purpose ?? rule.purpose) === rule.purpose && mayMeet(rule, resource);
}

export class Offers {
  /** When the ledger cannot be asked, or will not tell a gate's token, it is the whole map. */
  readonly now = singleFlight(() => this.refresh());
  private readonly map: ToolMap;
  private readonly principal: Principal;
  private readonly listeners = new Set<(section: Section) => void>();
  private last: Offered | undefined;
  private timer: NodeJS.Timeout | undefined;
  private isForbidden = false;
  private waitMs = pollMs;

  constructor(map: ToolMap, principal: Principal) {
    this.map = map;
    this.principal = principal;
  }

  /** Calls the listener with each list that has changed, until the returned function is called. */
  watch(listener: (section: Section) => void): () => void {
    this.listeners.add(listener);
    this.poll();
    return () => this.listeners.delete(listener);
  }

  private poll(): void {
    if (this.timer !== undefined || this.listeners.size === 0 || this.isForbidden) return;
    this.timer = setTimeout(async () => {
      if (this.listeners.size > 0) await this.now();
      this.timer = undefined;
      this.poll();
    }, this.waitMs).unref();
  }

  private offering(isUsable: (rule: Rule) => boolean): Offered {
    const names = (section: Section): Set<string> =>
      new Set(
        [...this.map.entries[section]]
          .filter(([, { approval, rules }]) => approval || rules.every(isUsable))
          .map(([name]) => name),
      );
    return { tools: names("tools"), prompts: names("prompts"), resources: names("resources") };
  }

  private async ask(): Promise<Offered> {
    const { backend, stream, actor, via } = this.principal;
    try {
      const held = await backend.ask(stream, "what", { actor, usable: true, ...(via && { via }) });
      this.waitMs = pollMs;
      return this.offering((rule) => held.owner || held.grants.some((grant) => mayAllow(grant, rule)));
    } catch (error) {
      this.isForbidden = hasCode(error, "FORBIDDEN");
      if (!hasCode(error, "UNAUTHENTICATED")) return this.last ?? this.offering(() => true);
      this.waitMs = Math.min(2 * this.waitMs, slowestPollMs);
      return this.offering(() => false);
    }
  }

  private async refresh(): Promise<Offered> {
    const [before, offered] = [this.last, await this.ask()];
    this.last = offered;
    for (const section of sections) {
      if (before === undefined || [...before[section]].join("\n") === [...offered[section]].join("\n")) continue;
      for (const listener of this.listeners) listener(section);
    }
    return offered;
  }
}
