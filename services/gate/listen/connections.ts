/** Every principal's connections. None is ever shared between two principals, or between two people that one acts for. */
import { randomUUID } from "node:crypto";
import { messageOf } from "../../../schemas/errors.ts";
import { count, limits } from "../../../schemas/limits.ts";
import type { Agent } from "../calls/agent.ts";
import type { GateSettings } from "../calls/settings.ts";
import { DelayedUpstream } from "../upstream/delayed-upstream.ts";
import type { OpenUpstream } from "../upstream/upstream.ts";
import { Connection } from "./connection.ts";
import type { Quotas } from "./quotas.ts";
import { HttpRefusal } from "./reply.ts";

const sweepMs = 60_000;

/** Names hold no control character, and a session's id is never empty. */
const keyOf = ({ actor, via = "" }: Agent, sessionId: string): string => `${actor}\n${via}\n${sessionId}`;

/** What the quotas count. It lasts until its connection's process is gone, or passes to a connection that waits for that. */
interface Place {
  account: string;
  key: string;
  connection: Connection;
  /** Set once the connection is closing. */
  gone?: Promise<void>;
}

/** The place that costs least to give up: one that is closing, then one whose client has vanished, then the longest idle. */
function spareOf(places: Place[]): Place | undefined {
  const longestUnused = (holds: (connection: Connection) => boolean): Place | undefined =>
    places
      .filter(({ connection }) => holds(connection))
      .sort((a, b) => a.connection.lastUsedMs - b.connection.lastUsedMs)[0];
  return (
    places.find(({ gone }) => gone) ??
    longestUnused(({ isDeserted }) => isDeserted) ??
    longestUnused(({ isIdle }) => isIdle)
  );
}

export class Connections {
  private readonly settings: GateSettings;
  private readonly open: OpenUpstream;
  private readonly quotas: Quotas;
  private readonly places = new Set<Place>();
  private readonly byAccount = new Map<string, Set<Place>>();
  /** Those that are not closing. */
  private readonly byKey = new Map<string, Place>();
  private readonly sweeper = setInterval(() => this.closeIdle(), sweepMs).unref();

  constructor(settings: GateSettings, open: OpenUpstream, quotas: Quotas) {
    this.settings = settings;
    this.open = open;
    this.quotas = quotas;
  }

  /** Another principal's session is as unknown as one that never was. */
  session(agent: Agent, id: string): Connection {
    const found = id === "" ? undefined : this.byKey.get(keyOf(agent, id));
    if (found === undefined) throw new HttpRefusal(404, "There is no such session. Begin a new one.");
    return found.connection;
  }

  newSession(agent: Agent): [string, Connection] {
    const id = randomUUID();
    return [id, this.add(agent, id)];
  }

  modern(agent: Agent): Connection {
    return this.byKey.get(keyOf(agent, ""))?.connection ?? this.add(agent, "");
  }

  requireRoom({ account }: Agent): void {
    const load = this.placesOf(account).reduce((sum, { connection }) => sum + connection.load, 0);
    if (load < limits.gateOpenRequests) return;
    const most = count(limits.gateOpenRequests);
    throw new HttpRefusal(429, `A principal and its sub-agents may have ${most} requests under way.`);
  }

  /** The size of an account's requests that go on after their clients have gone. */
  orphanBytes({ account }: Agent): number {
    return this.placesOf(account).reduce((sum, { connection }) => sum + connection.orphanBytes, 0);
  }

  endSession(agent: Agent, id: string): void {
    const place = this.byKey.get(keyOf(agent, id));
    if (place) void this.end(place, "The session has ended.");
  }

  async close(): Promise<void> {
    clearInterval(this.sweeper);
    await Promise.all([...this.places].map((place) => this.end(place, "The gate is closing.")));
  }

  private placesOf(account: string): Place[] {
    return [...(this.byAccount.get(account) ?? [])];
  }

  /** The place that a new connection must take over, if no free one is open to it. Never another account's session. */
  private placeToTake(account: string): Place | undefined {
    const { maxSessions, maxConnections, reservedConnections } = this.quotas;
    const own = this.placesOf(account);
    const isAtQuota = own.length >= maxSessions;
    const isNewcomer = own.length === 0;
    if (!isAtQuota && this.places.size < maxConnections - (isNewcomer ? 0 : reservedConnections)) return undefined;
    const spare = spareOf(
      isNewcomer ? [...this.places].filter(({ gone, connection }) => gone || !connection.isSession) : own,
    );
    if (spare) return spare;
    const kept = isNewcomer || reservedConnections === 0 ? "" : ", and keeps its last for principals that have none";
    throw new HttpRefusal(
      429,
      isAtQuota
        ? `A principal and its sub-agents may have ${count(maxSessions)} sessions (the gate's --max-sessions). End one first.`
        : `The gate may hold ${count(maxConnections)} connections to the server (its --max-connections)${kept}. Try again later.`,
    );
  }

  private add(agent: Agent, sessionId: string): Connection {
    const { account } = agent;
    const earlier = this.placeToTake(account);
    const earlierGone = earlier && this.end(earlier, "It was closed to make room.");
    const open: OpenUpstream = (events) => {
      if (!earlierGone) return this.open(events);
      const failed = (error: unknown): void =>
        events.ended({ cause: "The server cannot be reached.", detail: messageOf(error) });
      return new DelayedUpstream(earlierGone, () => this.open(events), failed);
    };
    const options = { isSession: sessionId !== "", disconnectMs: this.quotas.disconnectMs };
    const connection = new Connection(this.settings, open, options, (cause) => {
      if (place.gone) return;
      this.settings.warn(cause);
      void this.end(place, cause);
    });
    const place: Place = { account, key: keyOf(agent, sessionId), connection };
    if (earlier) this.free(earlier);
    this.places.add(place);
    this.byAccount.set(account, (this.byAccount.get(account) ?? new Set<Place>()).add(place));
    this.byKey.set(place.key, place);
    return connection;
  }

  private end(place: Place, cause: string): Promise<void> {
    if (place.gone) return place.gone;
    this.byKey.delete(place.key);
    place.gone = place.connection.close(cause).finally(() => this.free(place));
    return place.gone;
  }

  private free(place: Place): void {
    const own = this.byAccount.get(place.account);
    this.places.delete(place);
    own?.delete(place);
    if (own?.size === 0) this.byAccount.delete(place.account);
  }

  private closeIdle(): void {
    for (const place of this.byKey.values()) {
      const { isIdle, lastUsedMs } = place.connection;
      if (isIdle && performance.now() - lastUsedMs > limits.gateIdleMs) void this.end(place, "It was idle.");
    }
  }
}
