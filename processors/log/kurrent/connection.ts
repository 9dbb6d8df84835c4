import { setMaxListeners } from "node:events";
import { EventStoreDBClient, jsonEvent } from "@eventstore/db-client";
import type { Channel } from "@grpc/grpc-js";
import { singleFlight } from "../../concurrency.ts";
import { needing } from "./errors.ts";
import { openChannel, readGossip } from "./gossip.ts";
import type { KurrentSettings } from "./settings.ts";

/** A follower may be behind, so it must refuse every call and name the leader. */
export const onLeader = { requiresLeader: true };

/** How long a node's word that it has no peers is taken. */
const standaloneTrustedMs = 10_000;
const markersPerTrim = 1_000n;

/** The client library, held to one channel. Left to itself it would change nodes between two of our calls. */
class SingleNodeClient extends EventStoreDBClient {
  constructor(address: string, channel: Channel, settings: KurrentSettings) {
    const { connectionName, defaultDeadline, throwOnAppendFailure } = settings;
    const options = { endpoint: address, connectionName, defaultDeadline, throwOnAppendFailure };
    super(options, { insecure: !settings.tls }, settings.user);
    this.getChannel = async () => channel;
    this.handleError = async () => {};
    // This selects plain Append. The library remembers a failed feature lookup for good, and its BatchAppend has no
    // deadline and throws, where nothing can catch it, on a reply that follows another stream's failure.
    this.supports = async () => false;
  }
}

/** A connection to one node, which is taken for the leader. Once closed it is never used again. */
export class Connection {
  readonly address: string;
  readonly client: EventStoreDBClient;
  /**
   * Resolves if this node holds every append that was acknowledged, anywhere, before the call. A deposed leader goes
   * on answering reads until it learns, but cannot commit, so in a cluster this commits a marker.
   */
  readonly confirmLeader: () => Promise<void>;
  /** Whether `confirmLeader` has ever resolved. */
  confirmed = false;
  private readonly settings: KurrentSettings;
  private readonly channel: Channel;
  private readonly closing = new AbortController();
  private standalone = false;
  private gossipReadAt = -Infinity;

  constructor(address: string, settings: KurrentSettings) {
    this.address = address;
    this.settings = settings;
    this.channel = openChannel(address, settings);
    this.client = new SingleNodeClient(address, this.channel, settings);
    setMaxListeners(0, this.closed);
    this.confirmLeader = singleFlight(async () => {
      if (!(await this.isStandalone())) await this.commitMarker();
      this.confirmed = true;
    });
  }

  get closed(): AbortSignal {
    return this.closing.signal;
  }

  async commitMarker(): Promise<void> {
    this.closed.throwIfAborted();
    const stream = `${this.settings.prefix}.markers`;
    const { nextExpectedRevision } = await this.client
      .appendToStream(stream, jsonEvent({ type: "marker.v1", data: {} }), onLeader)
      .catch(needing(`the right to write to ${stream}, by which a node is shown to be the leader`));
    if (nextExpectedRevision % markersPerTrim !== 0n || this.closed.aborted) return;
    // This lets a scavenge remove the markers. Without it they only take room.
    await this.client.setStreamMetadata(stream, { maxCount: 1 }, onLeader).catch(() => {});
  }

  close(reason: unknown): void {
    if (this.closed.aborted) return;
    this.closing.abort(reason);
    // A call that is being set up in this turn would throw on a closed channel, where nothing can catch it.
    setImmediate(() => {
      this.client.dispose().catch(() => {});
      this.channel.close();
    });
  }

  /** A node that will not say is taken for one of a cluster. */
  private async isStandalone(): Promise<boolean> {
    if (performance.now() - this.gossipReadAt < standaloneTrustedMs) return this.standalone;
    const members = await readGossip(this.channel, this.settings, this.closed).catch(() => []);
    this.standalone = members.length === 1 && members[0]?.leads === true;
    this.gossipReadAt = performance.now();
    return this.standalone;
  }
}
