/**
 * A partition's end, shown to be current without writing anything.
 *
 * A leader that has been replaced, and does not know it, still reports its old end. But its successor acknowledges a
 * write only once `min.insync.replicas` replicas hold it, and each of those knows the new leader epoch. So if all but
 * `min.insync.replicas` - 1 of the replicas say that the epoch is still the old one, there has been no such write.
 */
import { must } from "../../../schemas/errors.ts";
import type { Broker } from "./broker.ts";
import { type BrokerClient, createErrorFromCode, sendRequest } from "./internals.ts";
import { Wire } from "./wire.ts";

const metadataApi = { apiName: "Metadata", apiKey: 3, apiVersion: 7 };
const listOffsetsApi = { apiName: "ListOffsets", apiKey: 2, apiVersion: 4 };
/** A follower answers only the second, which is meant for tools. */
const [asConsumer, asInspector] = [-1, -2];
/** A follower that is frozen or gone is not sent a request for every check. */
const [maxUnanswered, restMs] = [32, 1_000];

export interface Leadership {
  leader: number;
  epoch: number;
  replicas: number[];
}

/** The leader answered, and too few of the others did. */
export class NoQuorumError extends Error {}

/** Resolves once `needed` have, and rejects once that cannot happen. */
function atLeast(needed: number, answers: Promise<unknown>[]): Promise<void> {
  return new Promise((resolve, reject) => {
    let [missing, spare] = [needed, answers.length - needed];
    const fail = (cause?: unknown): void => reject(new NoQuorumError("too few replicas confirm the leader", { cause }));
    if (missing <= 0) resolve();
    if (spare < 0) fail();
    for (const answer of answers) {
      answer.then(
        () => --missing === 0 && resolve(),
        (error: unknown) => --spare < 0 && fail(error),
      );
    }
  });
}

/** `endAt` rejects unless that replica's epoch is the given one. */
export async function confirmedEnd(
  { leader, replicas }: Leadership,
  minInSync: number,
  endAt: (node: number) => Promise<number>,
): Promise<number> {
  const followers = replicas.filter((node) => node !== leader);
  const needed = replicas.length - minInSync;
  const end = endAt(leader);
  const confirmed = atLeast(needed, needed > 0 ? followers.map(endAt) : []);
  confirmed.catch(() => {});
  const offset = await end;
  await confirmed;
  return offset;
}

function leadershipOf(client: BrokerClient, topic: string, partition: number): Promise<Leadership> {
  return sendRequest(
    client,
    metadataApi,
    (body) => body.writeInt32(1).writeString(topic).writeInt8(0),
    (body) => {
      const nodes = (): number[] => body.readArray(() => body.readInt32());
      body.readInt32(); // The throttle time.
      body.readArray(() => [body.readInt32(), body.readString(), body.readInt32(), body.readString()]); // The brokers.
      // The cluster, its controller and the number of topics; then the topic's error, name and whether it is internal.
      void [
        body.readString(),
        body.readInt32(),
        body.readInt32(),
        body.readInt16(),
        body.readString(),
        body.readInt8(),
      ];
      const partitions = body.readArray(() => ({
        error: body.readInt16(),
        partition: body.readInt32(),
        leader: body.readInt32(),
        epoch: body.readInt32(),
        replicas: nodes(),
        inSync: nodes(),
        offline: nodes(),
      }));
      const found = must(
        partitions.find((each) => each.partition === partition),
        "the partition",
      );
      // A broker takes an epoch of -1 as leave to skip the comparison.
      if (found.leader < 0 || found.epoch < 0) throw new NoQuorumError("the partition has no leader epoch");
      return found;
    },
  );
}

export class Quorum {
  private readonly broker: Broker;
  private readonly topic: string;
  private readonly partition: number;
  private readonly minInSync: number;
  private readonly toLeader: Wire;
  private readonly toFollowers = new Map<number, { wire: Wire; unanswered: number; restUntil: number }>();
  private leadership: Leadership | null = null;

  constructor(broker: Broker, partition: number, minInSync: number) {
    this.broker = broker;
    this.topic = broker.topic("log");
    this.partition = partition;
    this.minInSync = minInSync;
    this.toLeader = new Wire(broker, this.topic, partition);
  }

  /** The offset after every record that was acknowledged, by any leader, before the call. */
  async end(): Promise<number> {
    const startedAt = performance.now();
    try {
      return await this.tryEnd();
    } catch (error) {
      // Mostly the leader has changed. One that has used up the time is not waited for twice.
      if (performance.now() - startedAt > 3_000) throw error;
      for (const follower of this.toFollowers.values()) follower.restUntil = 0;
      return this.tryEnd();
    }
  }

  async close(): Promise<void> {
    const wires = [this.toLeader, ...[...this.toFollowers.values()].map(({ wire }) => wire)];
    for (const wire of wires) wire.interrupt();
    await Promise.all(wires.map((wire) => wire.close()));
  }

  private async tryEnd(): Promise<number> {
    try {
      this.leadership ??= await this.toLeader.ask((client) => leadershipOf(client, this.topic, this.partition));
      const { leader, epoch } = this.leadership;
      return await confirmedEnd(this.leadership, this.minInSync, (node) =>
        node === leader
          ? this.toLeader.ask((client) => this.endAt(client, asConsumer, epoch))
          : this.askFollower(node, epoch),
      );
    } catch (error) {
      this.leadership = null;
      void this.toLeader.close();
      throw error;
    }
  }

  private async askFollower(node: number, epoch: number): Promise<number> {
    const follower = this.toFollowers.get(node) ?? {
      wire: new Wire(this.broker, this.topic, this.partition, node),
      unanswered: 0,
      restUntil: 0,
    };
    this.toFollowers.set(node, follower);
    if (follower.unanswered >= maxUnanswered || performance.now() < follower.restUntil)
      throw new Error(`broker ${node} does not answer`);
    follower.unanswered++;
    try {
      return await follower.wire.ask((client) => this.endAt(client, asInspector, epoch));
    } catch (error) {
      follower.restUntil = performance.now() + restMs;
      throw error;
    } finally {
      follower.unanswered--;
    }
  }

  /** A new leader refuses a consumer until its end has caught up with all that its predecessor acknowledged. */
  private endAt(client: BrokerClient, replicaId: number, epoch: number): Promise<number> {
    return sendRequest(
      client,
      listOffsetsApi,
      (body) => {
        body.writeInt32(replicaId).writeInt8(0).writeInt32(1).writeString(this.topic);
        return body.writeInt32(1).writeInt32(this.partition).writeInt32(epoch).writeInt64(-1);
      },
      (body) => {
        // The throttle time, the number of topics, the name, the number of partitions, and which one.
        void [body.readInt32(), body.readInt32(), body.readString(), body.readInt32(), body.readInt32()];
        const code = body.readInt16();
        if (code !== 0) throw createErrorFromCode(code);
        body.readInt64(); // The timestamp.
        return Number(body.readInt64().toString());
      },
    );
  }
}
