/** Records on the public topics: Avro single-object encoding, or the Confluent wire format when there is a registry. */
import type avsc from "avsc";
import { compile, publishedSchemas, singleObjectHeader } from "../../../schemas/avro/published.ts";
import { badInput, messageOf, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import { parseJson } from "../../../schemas/files/json.ts";
import { limits } from "../../../schemas/limits.ts";

export type Encoder = (record: object) => Buffer;

/** Asking again would not help. Any other failure, a 401 or a 429 too, is the registry's, and the command waits. */
const refusalsOfOneId = [400, 403, 410, 422];

/** How a command's bytes after the Confluent header become its fields. */
type Decoder = (bytes: Buffer) => unknown;

interface StoredSchema {
  /** Absent for Avro. */
  schemaType?: string;
  schema: string;
  references?: { subject: string; version: number }[];
}

/** A schema registry. A user and password in its URL are sent as basic authentication. */
export class Registry {
  private readonly url: URL;
  private readonly decoders = new Map<number, Decoder>();

  constructor(url: string) {
    this.url = new URL(url);
  }

  async register(topic: string, schema: object): Promise<number> {
    const found = await this.ask<{ id: number }>(`/subjects/${topic}-value/versions`, {
      schema: JSON.stringify(schema),
    });
    if (found) return found.id;
    throw new ResidualAuthError("UNAVAILABLE", `There is no schema registry at ${this.url.origin}.`, {
      publicMessage: "The schema registry cannot be found.",
    });
  }

  async decoder(id: number): Promise<Decoder> {
    const decoder = this.decoders.get(id) ?? (await this.makeDecoder(id));
    this.decoders.set(id, decoder);
    return decoder;
  }

  private async makeDecoder(id: number): Promise<Decoder> {
    const what = `the schema with the id ${id}`;
    const stored = await this.schemaAt(`/schemas/ids/${id}`, what);
    const { schemaType = "AVRO" } = stored;
    // A command's fields are checked by our own schema in any case.
    if (schemaType === "JSON") return (bytes) => withoutNulls(fromJson(bytes));
    if (schemaType !== "AVRO") throw badInput(`A command is Avro or JSON, and ${what} is ${quote(schemaType)}.`);
    const references = await this.referencesOf(stored, what, new Set());
    try {
      const type = compile(
        JSON.parse(stored.schema),
        references.map((text) => JSON.parse(text)),
      );
      return (bytes) => decoded(type, bytes);
    } catch (error) {
      throw badInput(`In the registry, ${what} is not valid Avro: ${messageOf(error)}.`);
    }
  }

  /** Each once, and before those that use it. */
  private async referencesOf({ references }: StoredSchema, what: string, seen: Set<string>): Promise<string[]> {
    const schemas: string[] = [];
    for (const { subject, version } of references ?? []) {
      // A version that has been soft-deleted may still be referred to.
      const path = `/subjects/${encodeURIComponent(subject)}/versions/${encodeURIComponent(version)}?deleted=true`;
      if (seen.has(path)) continue;
      if (seen.add(path).size > limits.schemaReferences) {
        throw badInput(`In the registry, ${what} refers to more than ${limits.schemaReferences} others.`);
      }
      const stored = await this.schemaAt(path, `the subject ${quote(subject)}, which ${what} refers to`);
      schemas.push(...(await this.referencesOf(stored, what, seen)), stored.schema);
    }
    return schemas;
  }

  private async schemaAt(path: string, what: string): Promise<StoredSchema> {
    const found = await this.ask<StoredSchema>(path).catch((error: unknown) => {
      const status = (error as { cause?: { status?: number } }).cause?.status ?? 0;
      if (!refusalsOfOneId.includes(status)) throw error;
      throw badInput(`The schema registry refused ${what}: it answered ${status}.`);
    });
    if (found === null) throw badInput(`The schema registry does not have ${what}.`);
    return found;
  }

  private async ask<T>(path: string, body?: object): Promise<T | null> {
    const { origin, pathname, username, password } = this.url;
    const basic = username && { authorization: `Basic ${btoa(decodeURIComponent(`${username}:${password}`))}` };
    const headers = { "content-type": "application/vnd.schemaregistry.v1+json", ...basic };
    try {
      const request = {
        method: body ? "POST" : "GET",
        headers,
        body: JSON.stringify(body),
        signal: AbortSignal.timeout(5_000),
      };
      const response = await fetch(origin + pathname.replace(/\/$/, "") + path, request);
      if (response.ok || response.status === 404) return response.ok ? ((await response.json()) as T) : null;
      throw Object.assign(new Error(`it answered ${response.status}`), { status: response.status });
    } catch (error) {
      throw new ResidualAuthError("UNAVAILABLE", `The schema registry at ${origin} failed: ${messageOf(error)}.`, {
        cause: error,
        publicMessage: "The schema registry has failed.",
      });
    }
  }
}

export async function encoderFor(schema: object, topic: string, registry: Registry | null): Promise<Encoder> {
  const type = compile(schema);
  const header = registry ? Buffer.alloc(5) : singleObjectHeader(schema);
  if (registry) header.writeUInt32BE(await registry.register(topic, schema), 1);
  return (record) => Buffer.concat([header, type.toBuffer(record)]);
}

const commands = [publishedSchemas.command, publishedSchemas.command2].map((schema) => ({
  type: compile(schema),
  header: singleObjectHeader(schema),
}));

const fromJson = (bytes: Buffer): unknown => parseJson(bytes.toString().replace(/^\ufeff/, ""), "The command");

/** In a record that a schema describes, a null stands for a field that does not apply. */
function withoutNulls(record: unknown): unknown {
  if (typeof record !== "object" || record === null || Array.isArray(record)) return record;
  return Object.fromEntries(Object.entries(record).filter(([, value]) => value !== null));
}

function decoded(type: avsc.Type, bytes: Buffer): unknown {
  try {
    return withoutNulls(type.fromBuffer(bytes));
  } catch (error) {
    throw badInput(`The command is not valid Avro: ${messageOf(error)}.`);
  }
}

/** A command's fields, told from its first byte to be JSON or either kind of Avro. */
export async function decodeCommand(value: Buffer | null, registry: Registry | null): Promise<unknown> {
  if (value === null || value.length > limits.lineChars) throw badInput("A command must hold from 1 byte to 1 MiB.");
  if (value[0] === 0 && value.length >= 5) {
    if (registry === null) throw badInput("The command is in the Confluent wire format, and no --registry was given.");
    return (await registry.decoder(value.readUInt32BE(1)))(value.subarray(5));
  }
  if (value[0] !== 0xc3) return fromJson(value);
  const command = commands.find(({ header }) => value.subarray(0, 10).equals(header));
  if (command) return decoded(command.type, value.subarray(10));
  throw badInput('The command has an unknown schema fingerprint. "residualauth schema command" prints the schema.');
}
