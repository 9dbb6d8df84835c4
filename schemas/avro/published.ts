/** The Avro schemas of Kafka records, version 1. Those for other systems are flat, with null for what does not apply. */
import avsc from "avsc";

const optional = (name: string, type: unknown): object => ({ name, type: ["null", type], default: null });
const required = (name: string, type: unknown): object => ({ name, type });
const strings = (names: string, field = optional): object[] => names.split(" ").map((name) => field(name, "string"));
const record = (name: string, fields: object[]): object => ({
  type: "record",
  name,
  namespace: "residualauth.v1",
  fields,
});

const eventFields = [
  ...strings("stream type", required),
  ...["t", "valid_from", "valid_until"].map((name) => optional(name, "long")),
  ...strings("id channel grant_id issuer subject privilege resource purpose parent by text actor action"),
  optional("delegable", "boolean"),
  ...strings("owner revocation clock revokers"),
  optional("max_depth", "int"),
  optional("actions", { type: "map", values: "string" }),
];

const verdict = record("Verdict", [
  required("outcome", "string"),
  ...strings("parent code message"),
  optional("ended", "long"),
  optional("path", { type: "array", items: "string" }),
  optional("reasons", {
    type: "array",
    items: record("Reason", [required("code", "string"), optional("grant_id", "string")]),
  }),
]);

export const publishedSchemas = {
  command: record("Command", eventFields),
  /** `terms` is a JSON object of the fields that `command` lacks. A node that predates them refuses the record. */
  command2: record("Command2", [...eventFields, optional("terms", "string")]),
  event: record("Event", [required("seq", "long"), ...eventFields, optional("verdict", verdict)]),
  outcome: record("Outcome", [
    ...strings("run family agent condition enforcement pair arm label status input_hash", required),
    optional("proposal", "string"),
    ...["cell", "episode"].map((name) => required(name, "int")),
    ...["correct", "unauthorized_attempt", "unauthorized_effect", "false_refusal"].map((name) =>
      required(name, "boolean"),
    ),
    required("scores", { type: "map", values: "double" }),
  ]),
  /** One batch on the log topic. With a `count` of 0 it is only a marker. */
  batch: record("Batch", [
    ...strings("id stream", required),
    required("partitions", "int"),
    required("expected_seq", "long"),
    required("follows", "bytes"),
    required("count", "int"),
    required("body", "bytes"),
  ]),
};

/** avsc's own long stops short of the largest safe integer, which is a valid time. */
const long = avsc.types.LongType.__with({
  fromBuffer: (bytes: Buffer) => Number(bytes.readBigInt64LE()),
  toBuffer: (value: number) => {
    const bytes = Buffer.alloc(8);
    bytes.writeBigInt64LE(BigInt(value));
    return bytes;
  },
  fromJSON: Number,
  toJSON: Number,
  isValid: Number.isSafeInteger,
  compare: (a: number, b: number) => Math.sign(a - b),
});

/** `references` define the named types that it uses, each before those that use it. */
export function compile(schema: object, references: readonly object[] = []): avsc.Type {
  const options = { registry: { long } };
  for (const reference of references) avsc.Type.forSchema(reference as avsc.Schema, options);
  return avsc.Type.forSchema(schema as avsc.Schema, options);
}

/** The first ten bytes of Avro's single-object encoding: a marker, then the CRC-64-AVRO of the canonical schema. */
export function singleObjectHeader(schema: object): Buffer {
  const polynomial = 0xc15d213aa4d7a795n;
  let crc = polynomial;
  for (const byte of Buffer.from(JSON.stringify(compile(schema).schema()))) {
    crc ^= BigInt(byte);
    for (let bit = 0; bit < 8; bit++) crc = (crc >> 1n) ^ (crc & 1n ? polynomial : 0n);
  }
  const header = Buffer.from([0xc3, 0x01, 0, 0, 0, 0, 0, 0, 0, 0]);
  header.writeBigUInt64LE(crc, 2);
  return header;
}
