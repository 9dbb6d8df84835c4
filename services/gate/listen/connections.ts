/** Every principal's connections. None is ever shared between two principals, or between two people that one acts for. */
import { randomUUID } from "node:crypto";
import { count, limits } from "../../../schemas/limits.ts";
import type { Principal } from "../calls/principal.ts";
import type { GateSettings } from "../calls/settings.ts";
import type { OpenUpstream } from "../upstream/upstream.ts";
import { Connection } from "./connection.ts";
import { HttpRefusal } from "./reply.ts";

const sweepMs = 60_000;

/** Names hold no control character, and a session's id is never empty. */
const keyOf = ({ via = "" }: Principal, sessionId: string): string => `${via}\n${sessionId}`;

export class Connections {
  size = 0;
  private readonly settings: GateSettings;
  private readonly open: OpenUpstream;
  private readonly maxSize: number;
  private readonly byActor = new Map<string, Map<string, Connection>>();
  private readonly closing = new Set<Promise<void>>();
  private readonly sweeper = setInterval(() => this.closeIdle(), sweepMs).unref();

  constructor(settings: GateSettings, open: OpenUpstream, maxSize: number) {
    this.settings = settings;
    this.open = open;
    this.maxSize = maxSize;
  }

  /** Another principal's session is as unknown as one that never was. */
  session(principal: Principal, id: string): Connection {
    const found = id === "" ? undefined : this.byActor.get(principal.actor)?.get(keyOf(principal, id));
    if (found === undefined) throw new HttpRefusal(404, "There is no such session. Begin a new one.");
    return found;
  }

  newSession(principal: Principal): [string, Connection] {
    const id = randomUUID();
    return [id, this.add(principal, id)];
  }

  modern(principal: Principal): Connection {
    return this.byActor.get(principal.actor)?.get(keyOf(principal, "")) ?? this.add(principal, "");
  }

  requireRoom({ actor }: Principal): void {
    let load = 0;
    for (const connection of this.byActor.get(actor)?.values() ?? []) load += connection.load;
    if (load < limits.gateOpenRequests) return;
    throw new HttpRefusal(429, `A principal may have ${count(limits.gateOpenRequests)} requests under way.`);
  }

  endSession(principal: Principal, id: string): void {
    this.remove(principal.actor, keyOf(principal, id), "The session has ended.");
  }

  async close(): Promise<void> {
    clearInterval(this.sweeper);
    for (const [actor, key] of this.all()) this.remove(actor, key, "The gate is closing.");
    await Promise.all(this.closing);
  }

  private all(only?: string): [actor: string, key: string, Connection][] {
    const actors = only === undefined ? [...this.byActor.keys()] : [only];
    return actors.flatMap((actor) =>
      [...(this.byActor.get(actor) ?? [])].map(([key, one]): [string, string, Connection] => [actor, key, one]),
    );
  }

  private add(principal: Principal, sessionId: string): Connection {
    const { actor } = principal;
    if ((this.byActor.get(actor)?.size ?? 0) >= limits.gateSessions && !this.closeLongestIdle(actor)) {
      throw new HttpRefusal(429, `A principal may have ${limits.gateSessions} sessions. End one first.`);
    }
    if (this.size >= this.maxSize && !this.closeLongestIdle()) {
      throw new HttpRefusal(
        503,
        `The gate holds ${count(this.maxSize)} connections to the server, and all are in use.`,
      );
    }
    const key = keyOf(principal, sessionId);
    const connection = new Connection(this.settings, this.open, sessionId !== "", (cause) => {
      if (this.byActor.get(actor)?.get(key) !== connection) return;
      this.settings.warn(cause);
      this.remove(actor, key, cause);
    });
    this.byActor.set(actor, (this.byActor.get(actor) ?? new Map<string, Connection>()).set(key, connection));
    this.size++;
    return connection;
  }

  private remove(actor: string, key: string, cause: string): void {
    const own = this.byActor.get(actor);
    const connection = own?.get(key);
    if (own === undefined || connection === undefined) return;
    own.delete(key);
    if (own.size === 0) this.byActor.delete(actor);
    this.size--;
    const closed = connection.close(cause).finally(() => this.closing.delete(closed));
    this.closing.add(closed);
  }

  private closeLongestIdle(actor?: string): boolean {
    const [longest] = this.all(actor)
      .filter(([, , one]) => one.isIdle)
      .sort((a, b) => a[2].lastUsedMs - b[2].lastUsedMs);
    if (longest) this.remove(longest[0], longest[1], "It was idle.");
    return longest !== undefined;
  }

  private closeIdle(): void {
    for (const [actor, key, { isIdle, lastUsedMs }] of this.all()) {
      if (isIdle && performance.now() - lastUsedMs > limits.gateIdleMs) this.remove(actor, key, "It was idle.");
    }
  }
}
