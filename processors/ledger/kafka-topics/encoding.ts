/** Records on the public topics: Avro single-object encoding, or the Confluent wire format when there is a registry. */
import type avsc from "avsc";
import { compile, publishedSchemas, singleObjectHeader } from "../../../schemas/avro/published.ts";
import { badInput, messageOf, ResidualAuthError } from "../../../schemas/errors.ts";
import { parseJson } from "../../../schemas/files/json.ts";
import { limits } from "../../../schemas/limits.ts";

export type Encoder = (record: object) => Buffer;

/** Asking again would not help. Any other failure, a 401 or a 429 too, is the registry's, and the command waits. */
const refusalsOfOneId = [400, 403, 410, 422];

/** A schema registry. A user and password in its URL are sent as basic authentication. */
export class Registry {
  private readonly url: URL;
  private readonly types = new Map<number, avsc.Type>();

  constructor(url: string) {
    this.url = new URL(url);
  }

  async register(topic: string, schema: object): Promise<number> {
    const found = await this.ask<{ id: number }>(`/subjects/${topic}-value/versions`, {
      schema: JSON.stringify(schema),
    });
    if (found) return found.id;
    throw new ResidualAuthError("UNAVAILABLE", `There is no schema registry at ${this.url.origin}.`);
  }

  async type(id: number): Promise<avsc.Type> {
    const known = this.types.get(id);
    if (known) return known;
    const found = await this.ask<{ schema: string }>(`/schemas/ids/${id}`).catch((error: unknown) => {
      const status = (error as { cause?: { status?: number } }).cause?.status ?? 0;
      if (!refusalsOfOneId.includes(status)) throw error;
      throw badInput(`The schema registry refused the schema with the id ${id}: it answered ${status}.`);
    });
    try {
      const type = compile(JSON.parse(found?.schema ?? ""));
      this.types.set(id, type);
      return type;
    } catch {
      throw badInput(`The registry has no Avro schema with the id ${id}.`);
    }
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

const command = { type: compile(publishedSchemas.command), header: singleObjectHeader(publishedSchemas.command) };

function decoded(type: avsc.Type, bytes: Buffer): unknown {
  try {
    // A null stands for a field that does not apply.
    return Object.fromEntries(Object.entries(type.fromBuffer(bytes) as object).filter(([, value]) => value !== null));
  } catch (error) {
    throw badInput(`The command is not valid Avro: ${messageOf(error)}.`);
  }
}

/** A command's fields, told from its first byte to be JSON or either kind of Avro. */
export async function decodeCommand(value: Buffer | null, registry: Registry | null): Promise<unknown> {
  if (value === null || value.length > limits.lineChars) throw badInput("A command must hold from 1 byte to 1 MiB.");
  if (value[0] === 0 && value.length >= 5) {
    if (registry === null) throw badInput("The command is in the Confluent wire format, and no --registry was given.");
    return decoded(await registry.type(value.readUInt32BE(1)), value.subarray(5));
  }
  if (value[0] !== 0xc3) return parseJson(value.toString().replace(/^\ufeff/, ""), "The command");
  if (value.subarray(0, 10).equals(command.header)) return decoded(command.type, value.subarray(10));
  throw badInput('The command has an unknown schema fingerprint. "residualauth schema command" prints the schema.');
}
