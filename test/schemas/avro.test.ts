import { expect, test } from "vitest";
import { z } from "zod";
import { replay } from "../../projections/ledger/rules/apply-batch.ts";
import { finish } from "../../projections/ledger/steps.ts";
import { avroType, decodeBatch, decodeBatchInSteps, encodeBatch } from "../../schemas/avro/codec.ts";
import { runRecordSchemas } from "../../schemas/benchmark/run-records.ts";
import { parseBatch } from "../../schemas/ledger/batch.ts";
import { eventSchemas } from "../../schemas/ledger/event.ts";
import { optionalFieldNames } from "../../schemas/ledger/optional-fields.ts";
import { parsePolicy, policySchema } from "../../schemas/ledger/policy.ts";
import { reasonCodes, reasonSchema, rejectionCodes, verdictSchema } from "../../schemas/ledger/verdict.ts";
import { progressSchema } from "../../schemas/ledger/views.ts";
import { grant, randomStream } from "../support/streams.ts";
import { randomTermsStream } from "../support/terms-streams.ts";

/** Each field as its kind of value and whether it may be absent, from either schema language. */
function ofZod(schema) {
  const { properties, required = [] } = z.toJSONSchema(schema);
  const kind = (json) =>
    (json.enum ?? (json.const && [json.const]))?.join() ?? (json.type === "integer" ? "number" : json.type);
  return Object.entries(properties).map(([name, json]) => {
    const options = json.anyOf ?? [json.type].flat().map((type) => ({ ...json, type }));
    return [name, kind(options[0]), options.length > 1 || !required.includes(name)];
  });
}

function ofAvro(name) {
  const kinds = { int: "number", long: "number", double: "number", map: "object" };
  return avroType(name).fields.map(({ name, type }) => {
    const inner = type.types?.[1] ?? type;
    return [name, inner.symbols?.join() ?? kinds[inner.typeName] ?? inner.typeName, type.types !== undefined];
  });
}

const capital = (name) => name[0].toUpperCase() + name.slice(1);
const without = (schema, names) => schema.omit(Object.fromEntries(names.map((name) => [name, true])));
const firstOf = (codes, count) => z.enum(codes.slice(0, count));
/** Format 1, to which format 2 adds one field of JSON. The round trips below cover that. */
const stored = {
  ...Object.fromEntries(
    ["grant", "revoke", "status", "attempt"].map((type) => [
      type,
      without(eventSchemas[type], optionalFieldNames(type)),
    ]),
  ),
  ...runRecordSchemas,
  verdict: without(verdictSchema, ["also_paths", "remaining", "need", "written_by"]).extend({
    code: firstOf(rejectionCodes, 7).optional(),
  }),
  reason: without(reasonSchema, ["term"]).extend({ code: firstOf(reasonCodes, 8) }),
  progress: progressSchema,
};

test.each(Object.entries(stored))("zod and Avro agree on every field of a %s", (name, schema) => {
  expect(ofAvro(capital(name))).toEqual(ofZod(schema));
});

test("they agree on a policy, whose actions are stored as a list", () => {
  expect(ofAvro("Policy")).toEqual(
    ofZod(policySchema).map((field) => (field[0] === "actions" ? ["actions", "array", false] : field)),
  );
});

test("a field that only one of them has would be noticed", () => {
  expect(ofAvro("Revoke")).not.toEqual(ofZod(stored.revoke.extend({ note: z.string() })));
});

test("records come back from their bytes unchanged, with the largest time and the oddest names", () => {
  const { policy: fields, events } = randomStream(1, 300);
  const policy = parsePolicy({ ...fields, actions: JSON.parse('{"__proto__":"View"}') });
  const forever = grant("😀", "org", "x", { valid_until: Number.MAX_SAFE_INTEGER });
  const records = [{ kind: "policy", policy }, ...replay(policy, parseBatch([...events, forever], "logical")).entries];
  expect(JSON.stringify(decodeBatch(encodeBatch(records), "here"))).toBe(JSON.stringify(records));
});

test("records with terms come back unchanged too", () => {
  const { policy, events } = randomTermsStream(1, 300);
  const { entries } = replay(parsePolicy(policy), parseBatch(events, "logical"));
  expect(decodeBatch(encodeBatch(entries), "here")).toEqual(entries);
});

test("a large batch is decoded with pauses to the same records, and refused when cut or padded", () => {
  const { policy, events } = randomTermsStream(2, 2_000);
  const { entries } = replay(parsePolicy(policy), parseBatch(events, "logical"));
  const bytes = encodeBatch(entries);
  expect([...decodeBatchInSteps(bytes, "here")].length).toBeGreaterThan(2);
  expect(finish(decodeBatchInSteps(bytes, "here"))).toEqual(entries);
  for (const damaged of [bytes.subarray(0, -1), bytes.subarray(0, -99), Buffer.concat([bytes, Buffer.from([0])])])
    expect(() => finish(decodeBatchInSteps(damaged, "here"))).toThrow("here is damaged");
  expect(() => finish(decodeBatchInSteps(bytes.fill(3, 0, 1), "here"))).toThrow("here holds records of format 3");
});

test("a batch of a newer format is refused by name", () => {
  expect(() => decodeBatch(Buffer.from([3, 0]), "my.db")).toThrow(/my\.db holds records of format 3/);
});
