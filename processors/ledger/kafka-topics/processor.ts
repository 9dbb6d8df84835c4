import { publishedSchemas } from "../../../schemas/avro/published.ts";
import { limits } from "../../../schemas/limits.ts";
import { GroupReader, type PartitionHandler, type ReaderStatus } from "../../log/kafka/group-reader.ts";
import type { KafkaLog } from "../../log/kafka/log.ts";
import type { Backend } from "../backend.ts";
import { CommandDecider, type CommandReport } from "./commands.ts";
import { DeadLetters } from "./dead-letters.ts";
import { encoderFor, Registry } from "./encoding.ts";
import { type Encoders, type OutcomeRows, publish } from "./publisher.ts";

export interface ProcessorOptions {
  registry?: string;
  outcomeRows: OutcomeRows;
  /** The topics are there. */
  onReady(): void;
  onCommand(report: CommandReport): void;
  onError(error: unknown): void;
}

/** The stream processor. Several of them share the partitions through two consumer groups. */
export class TopicProcessor {
  private readonly log: KafkaLog;
  private readonly options: ProcessorOptions;
  private readonly registry: Registry | null;
  private readonly readers: Record<"commands" | "log", GroupReader>;
  private encoders: Promise<Encoders> | null = null;

  constructor(log: KafkaLog, backend: Backend, options: ProcessorOptions) {
    const { broker } = log;
    const { registry: url = broker.settings.registry, onCommand, onError } = options;
    const registry = url === undefined ? null : new Registry(url);
    this.log = log;
    this.options = options;
    this.registry = registry;
    const decider = (partition: number): PartitionHandler => {
      const deadLetters = new DeadLetters(broker, partition);
      const commands = new CommandDecider(partition, { backend, registry, deadLetters, onCommand });
      return (entries) => commands.handle(entries);
    };
    const publisher =
      (partition: number): PartitionHandler =>
      async (entries) => {
        await publish(partition, entries, log, await this.registerSchemas(), options.outcomeRows);
        return null;
      };
    this.readers = {
      commands: new GroupReader(broker, { group: "processor", suffix: "commands", handlerFor: decider, onError }),
      log: new GroupReader(broker, { group: "publisher", suffix: "log", handlerFor: publisher, onError }),
    };
  }

  async run(signal: AbortSignal): Promise<void> {
    await this.log.ready();
    await this.log.broker.ensure(["commands", "events", "outcomes", "dead-letters"]);
    // A registry that is down holds up publishing, which tries again, but no command that can be read without it.
    await this.registerSchemas().catch(this.options.onError);
    this.options.onReady();
    await Promise.all(Object.values(this.readers).map((reader) => reader.run(signal)));
  }

  status(): Record<"commands" | "log", ReaderStatus> {
    return { commands: this.readers.commands.status(), log: this.readers.log.status() };
  }

  private registerSchemas(): Promise<Encoders> {
    const [{ broker }, { registry }] = [this.log, this];
    const register = async (): Promise<Encoders> => {
      await registry?.register(broker.topic("commands"), publishedSchemas.command);
      return {
        events: await encoderFor(publishedSchemas.event, broker.topic("events"), registry),
        outcomes: await encoderFor(publishedSchemas.outcome, broker.topic("outcomes"), registry),
      };
    };
    this.encoders ??= register().catch((error: unknown) => {
      this.encoders = null;
      throw error;
    });
    return this.encoders;
  }
}

/** For `/readyz`, which needs no token: the topic goes by its kind, and a driver's words are left out. */
export function publicHoldUps(kind: string, status: ReaderStatus): string[] {
  return holdUps({
    ...status,
    topic: `The ${kind} topic`,
    outsideGroup: status.outsideGroup && "the processor is not in its consumer group",
    partitions: status.partitions.map((each) => ({ ...each, fault: each.publicFault })),
  });
}

/** Why records of a topic are held up, in a sentence for each place. It is empty when none is. */
export function holdUps({ topic, silenceMs, outsideGroup, partitions }: ReaderStatus): string[] {
  const seconds = (ms: number): string => `${Math.floor(ms / 1000)} s`;
  const held = partitions
    .filter(({ delayMs, fault }) => fault !== null || delayMs > limits.commandDelayMs)
    .map(({ partition, delayMs, waiting, fault, openTransaction }) => {
      const transaction = openTransaction === null ? null : `A transaction is open from offset ${openTransaction}.`;
      const cause = fault ?? transaction ?? "It has a backlog, or a request has not been answered.";
      return `${topic} partition ${partition} is ${seconds(delayMs)} behind, with ${waiting} offsets waiting. ${cause}`;
    });
  if (outsideGroup !== null) return [`${topic} is not being read: ${outsideGroup}.`, ...held];
  if (silenceMs <= limits.commandDelayMs) return held;
  return [`${topic} has had no answer from its consumer group for ${seconds(silenceMs)}.`, ...held];
}
