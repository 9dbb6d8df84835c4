/** Decides the commands that other systems send. */

import { badInput, hasCode, quote, type ResidualAuthError } from "../../../schemas/errors.ts";
import { parseJson } from "../../../schemas/files/json.ts";
import { parseStreamName } from "../../../schemas/ledger/names.ts";
import type { PolicyInput } from "../../../schemas/ledger/policy.ts";
import { isObject } from "../../../schemas/parse.ts";
import type { Unfinished } from "../../log/kafka/group-reader.ts";
import { type Entry, isGap, type KafkaRecord } from "../../log/kafka/record-batches.ts";
import type { Backend } from "../backend.ts";
import type { DeadLetters } from "./dead-letters.ts";
import { decodeCommand, type Registry } from "./encoding.ts";

/** Commands decided at once. Those of one stream share an append. */
const atOnce = 500;

/** What came of a command. Each but the first may be a revoke that its sender believes in, and that did nothing. */
export const commandResults = ["decided", "revoke_rejected", "dead_letter", "unreadable", "missing"] as const;
export type CommandResult = (typeof commandResults)[number];

export interface CommandReport {
  result: CommandResult;
  partition: number;
  offset: number;
  /** More than 1 for a gap. */
  offsets: number;
  cause?: string;
}

export interface DeciderDependencies {
  backend: Backend;
  registry: Registry | null;
  deadLetters: DeadLetters;
  onCommand(report: CommandReport): void;
}

interface Command {
  record: KafkaRecord;
  stream: string;
  event: Record<string, unknown>;
}

/** A flat Avro record carries what it has no field for as JSON, in `terms`. */
function withTerms({ terms, ...fields }: Record<string, unknown>): Record<string, unknown> {
  const more = typeof terms === "string" ? parseJson(terms, `"terms"`) : (terms ?? {});
  if (!isObject(more)) throw badInput(`"terms" must hold a JSON object.`, "terms");
  const twice = Object.keys(more).find((field) => Object.hasOwn(fields, field));
  if (twice !== undefined) throw badInput(`${quote(twice)} is given both in "terms" and beside it.`, "terms");
  return { ...fields, ...more };
}

/** `{stream, …the event's fields}`, or `{stream, event}`. With neither stream given, the record's key is the stream. */
function commandOf(fields: unknown, record: KafkaRecord): Command {
  if (!isObject(fields)) throw badInput("A command must be an object.");
  const { stream = record.key?.toString(), ...rest } = withTerms(fields);
  return {
    record,
    stream: parseStreamName(stream),
    event: isObject(rest.event) && Object.keys(rest).length === 1 ? rest.event : rest,
  };
}

const isCommandFault = (error: unknown): error is ResidualAuthError =>
  hasCode(error, "BAD_INPUT", "TOO_LARGE", "NOT_FOUND", "CONFLICT");

/**
 * One partition's commands. A fault of a command goes to the dead letters. A fault of the log or the registry is thrown,
 * so that the entries come again, and no later command of that stream is tried first: a revoke that overtook its grant
 * would be rejected, and the grant would then stand.
 */
export class CommandDecider {
  private readonly partition: number;
  private readonly dependencies: DeciderDependencies;
  /** The offsets that are done with, of entries that may come again. */
  private readonly settled = new Set<number>();
  private pending: Command[] = [];

  constructor(partition: number, dependencies: DeciderDependencies) {
    this.partition = partition;
    this.dependencies = dependencies;
  }

  async handle(entries: Entry[]): Promise<Unfinished | null> {
    const { deadLetters } = this.dependencies;
    try {
      for (const entry of entries) if (!this.settled.has(entry.offset)) await this.take(entry);
    } finally {
      // What came before a fault does not wait for it.
      await this.decidePending();
    }
    this.settled.clear();
    return deadLetters.unfinished();
  }

  private async take(entry: Entry): Promise<void> {
    const { backend, registry } = this.dependencies;
    if (isGap(entry)) return this.deadLetter(entry, entry.batch === null ? "missing" : "unreadable", entry.error);
    let command: Command;
    try {
      command = commandOf(await decodeCommand(entry.value, registry), entry);
    } catch (error) {
      return this.reject(entry, error);
    }
    if (command.event.type !== "policy") {
      this.pending.push(command);
      if (this.pending.length >= atOnce) await this.decidePending();
      return;
    }
    await this.decidePending();
    await backend.create(command.stream, command.event as PolicyInput).then(
      () => this.settle(entry, "decided"),
      (error: unknown) => this.reject(entry, error),
    );
  }

  private async decidePending(): Promise<void> {
    const byStream = new Map<string, Command[]>();
    for (const command of this.pending.splice(0))
      byStream.set(command.stream, [...(byStream.get(command.stream) ?? []), command]);
    const results = await Promise.allSettled([...byStream].map(([stream, commands]) => this.decide(stream, commands)));
    for (const result of results) if (result.status === "rejected") throw result.reason;
  }

  /** An append is all or nothing, so one that is refused is halved until the bad commands stand alone. */
  private async decide(stream: string, commands: Command[]): Promise<void> {
    // A command's place in the topic is its idempotency key, so one that is delivered again is decided once.
    const events = commands.map(({ event, record: { offset, timestamp } }) => ({
      ...event,
      id: event.id ?? `kafka:${this.partition}:${offset}:${timestamp}`,
    }));
    try {
      const verdicts = await this.dependencies.backend.append(stream, events);
      for (const [index, { record, event }] of commands.entries()) {
        const verdict = verdicts[index];
        if (event.type !== "revoke" || verdict?.outcome !== "rejected") this.settle(record, "decided");
        else this.settle(record, "revoke_rejected", `The revoke was rejected: ${verdict.code}.`);
      }
    } catch (error) {
      if (!isCommandFault(error)) throw error;
      if (commands.length === 1 || error.code === "NOT_FOUND") {
        for (const { record } of commands) await this.reject(record, error);
        return;
      }
      await this.decide(stream, commands.slice(0, commands.length >> 1));
      await this.decide(stream, commands.slice(commands.length >> 1));
    }
  }

  private async reject(record: KafkaRecord, error: unknown): Promise<void> {
    if (!isCommandFault(error)) throw error;
    await this.deadLetter(record, "dead_letter", error);
  }

  private async deadLetter(entry: Entry, result: CommandResult, error: ResidualAuthError): Promise<void> {
    await this.dependencies.deadLetters.makeRoom();
    this.dependencies.deadLetters.add(entry, error);
    this.settle(entry, result, error.message);
  }

  private settle(entry: Entry, result: CommandResult, cause?: string): void {
    const { offset } = entry;
    this.settled.add(offset);
    const offsets = isGap(entry) ? entry.lastOffset - offset + 1 : 1;
    this.dependencies.onCommand({ result, partition: this.partition, offset, offsets, cause });
  }
}
