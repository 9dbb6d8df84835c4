/** Making topics on brokers that have rules of their own, and judging the settings of the log's. */
import type { Kafka } from "kafkajs";
import { ResidualAuthError } from "../../../schemas/errors.ts";
import { limits } from "../../../schemas/limits.ts";
import { createCluster, createErrorFromCode, requestVersions } from "./internals.ts";

const createTopicsKey = 19;
const recordOverheadBytes = 4_096;
const codes = { alreadyExists: 36, invalidConfig: 40, policyViolation: 44 };
const [maxBytes, unclean] = ["max.message.bytes", "unclean.leader.election.enable"];

export const logConfig = {
  "cleanup.policy": "delete",
  "retention.ms": "-1",
  "retention.bytes": "-1",
  [unclean]: "false",
};

export interface NewTopic {
  topic: string;
  numPartitions: number;
  replicationFactor: number;
}

export interface TopicError {
  topic: string;
  errorCode: number;
  errorMessage?: string | null;
}

type Config = Record<string, string>;

/** kafkajs would drop the broker's own words. */
export async function requestTopics(kafka: Kafka, topics: NewTopic[], config: Config): Promise<TopicError[]> {
  const cluster = createCluster(kafka);
  try {
    await cluster.connect();
    await cluster.refreshMetadata();
    const controller = await cluster.findControllerBroker();
    const configEntries = Object.entries(config).map(([name, value]) => ({ name, value }));
    const fields = { topics: topics.map((topic) => ({ ...topic, configEntries })), timeout: 8_000 };
    const { request, response } = controller.lookupRequest(createTopicsKey, requestVersions("createTopics"))(fields);
    const parse = ({ topicErrors }: { topicErrors: TopicError[] }): TopicError[] => topicErrors;
    return await controller.connectionPool.send({ request, response: { decode: response.decode, parse } });
  } finally {
    await cluster.disconnect().catch(() => {});
  }
}

/**
 * Hosted brokers cap the size of a record, often at exactly 8 MiB, and some allow no say on elections. So it asks for
 * less when it is refused. What the log topic ends up with is judged by `judgeLogConfig`.
 */
export async function createTopics(wanted: Config, request: (config: Config) => Promise<TopicError[]>): Promise<void> {
  const { [unclean]: _, ...withoutElections } = wanted;
  const sizes = [limits.batchBytes + recordOverheadBytes, limits.batchBytes].map((size) => ({
    [maxBytes]: String(size),
  }));
  const configs = (unclean in wanted ? [wanted, withoutElections] : [wanted]).flatMap((config) =>
    [...sizes, {}].map((size) => ({ ...size, ...config })),
  );
  for (const config of configs) {
    const refusal = (await request(config)).find(
      ({ errorCode }) => errorCode !== 0 && errorCode !== codes.alreadyExists,
    );
    if (refusal === undefined) return;
    const { topic, errorCode, errorMessage } = refusal;
    if ([codes.invalidConfig, codes.policyViolation].includes(errorCode) && config !== configs.at(-1)) continue;
    const reason = (errorMessage || createErrorFromCode(errorCode).message).replace(/\.$/, "");
    throw new ResidualAuthError("UNAVAILABLE", `The broker would not make the topic ${topic}: ${reason}.`);
  }
}

/** Refuses a topic that could lose a record. Redpanda replicates by Raft, and reports neither setting for that. */
export function judgeLogConfig(
  topic: string,
  config: ReadonlyMap<string, string>,
  replication: number,
): { maxBatchBytes: number; minInSync: number } {
  const refuse = (setting: string, wanted: string): Error =>
    new ResidualAuthError(
      "CONFLICT",
      `The topic ${topic} could lose records: its ${setting} is ${config.get(setting)}, and must be ${wanted}.`,
      { publicMessage: "The log is set up so that it could lose records, so nothing is allowed." },
    );
  for (const [setting, wanted] of Object.entries(logConfig)) {
    if (config.get(setting) !== wanted && (setting !== unclean || config.has(setting))) throw refuse(setting, wanted);
  }
  const minInSync = config.get("min.insync.replicas");
  if (replication > 1 && Number(minInSync) < 2) throw refuse("min.insync.replicas", "at least 2");
  return {
    maxBatchBytes: Math.min(limits.batchBytes, Number(config.get(maxBytes) ?? 1 << 20) - recordOverheadBytes),
    minInSync: Number(minInSync ?? 1),
  };
}
