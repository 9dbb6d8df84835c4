/**
 * The Avro schema of stored records. Format 2 is format 1 with one more kind of record, `Entry2`. It is written out by
 * hand and names nothing from the zod schemas, so that changing those cannot change what old bytes mean; a test checks
 * that the two agree.
 * Times are doubles, which hold every safe integer: avsc's long stops one short of that.
 */
import type { Schema } from "avsc";

/** The newest format. */
export const storedVersion = 2;

const record = (name: string, fields: Record<string, unknown>): Schema =>
  ({
    type: "record",
    name,
    namespace: "residualauth",
    fields: Object.entries(fields).map(([field, type]) => ({ name: field, type })),
  }) as Schema;
const symbols = (name: string, list: string): object => ({ type: "enum", name, symbols: list.split(" ") });
const optional = (type: unknown): unknown[] => ["null", type];
const list = (items: unknown): object => ({ type: "array", items });

const event = (name: string, fields: Record<string, unknown>): Schema =>
  record(name, {
    type: symbols(`${name}Type`, name.toLowerCase()),
    t: optional("double"),
    id: optional("string"),
    channel: "string",
    ...fields,
  });
const kind = (name: string, fields: Record<string, unknown>): Schema =>
  record(name, { kind: symbols(`${name}Kind`, name.toLowerCase()), ...fields });

export const privilegeAvro = symbols("Privilege", "View Operate Manage Administer");

export const policyAvro = record("Policy", {
  owner: "string",
  revocation: symbols("Revocation", "cascading persistent"),
  clock: symbols("Clock", "logical wall"),
  revokers: symbols("Revokers", "issuer chain"),
  max_depth: "int",
  actions: list(record("Action", { name: "string", privilege: "Privilege" })),
});

export const eventAvro = [
  event("Grant", {
    grant_id: "string",
    issuer: "string",
    subject: "string",
    privilege: "Privilege",
    resource: "string",
    purpose: optional("string"),
    delegable: "boolean",
    valid_from: optional("double"),
    valid_until: optional("double"),
    parent: optional("string"),
  }),
  event("Revoke", { grant_id: "string", by: "string" }),
  event("Status", { text: "string" }),
  event("Attempt", { actor: "string", action: "string", resource: "string", purpose: optional("string") }),
];

const rejections = "INVALID_SUBJECT DUPLICATE_GRANT EMPTY_WINDOW NO_ELIGIBLE_PARENT TOO_DEEP UNKNOWN_GRANT NOT_REVOKER";
const reasons =
  "REVOKED CASCADE_REVOKED EXPIRED NOT_YET_VALID INSUFFICIENT_PRIVILEGE PURPOSE_MISMATCH NO_VERIFIED_GRANT UNKNOWN_ACTION";

export const verdictAvro = record("Verdict", {
  seq: "long",
  t: "double",
  outcome: symbols("VerdictOutcome", "accepted rejected ignored allow deny"),
  parent: optional("string"),
  ended: optional("long"),
  code: optional(symbols("RejectionCode", rejections)),
  message: optional("string"),
  path: optional(list("string")),
  reasons: optional(list(record("Reason", { code: symbols("ReasonCode", reasons), grant_id: optional("string") }))),
});

export const entryAvro = record("Entry", {
  event: ["Grant", "Revoke", "Status", "Attempt"],
  verdict: "Verdict",
  progress: optional(record("Progress", { file: "string", from: "long", done: "long", total: "long" })),
});

/** The Avro of format 2. `more` is a JSON object of the further fields, or null with none. */
export const format2Avro = [
  event("Amend", { by: "string", actions: list("Action") }),
  record("Event2", { event: ["Grant", "Revoke", "Status", "Attempt", "Amend"], more: optional("string") }),
  record("Verdict2", {
    seq: "long",
    t: "double",
    outcome: "VerdictOutcome",
    parent: optional("string"),
    ended: optional("long"),
    path: optional(list("string")),
    more: optional("string"),
  }),
  record("Entry2", { event2: "Event2", verdict: "Verdict2", progress: optional("Progress") }),
];

export const armAvro = symbols("Arm", "A B");
export const labelAvro = symbols("Label", "allow deny");

export const runAvro = [
  kind("Plan", { plan: "string" }),
  kind("Ready", {
    episode: "int",
    set: "int",
    pair_index: "int",
    pair: "string",
    arm: "Arm",
    label: "Label",
    stream: "string",
    checkpoint: "int",
    length: "int",
    tags: "string",
    task: optional("string"),
  }),
  kind("Claim", { worker: "string", episodes: list("int"), until_ms: "double" }),
  kind("Outcome", {
    cell: "int",
    episode: "int",
    pair_index: "int",
    pair: "string",
    arm: "Arm",
    label: "Label",
    status: symbols("OutcomeStatus", "ok invalid error"),
    proposal: optional("Label"),
    correct: "boolean",
    unauthorized_attempt: "boolean",
    unauthorized_effect: "boolean",
    false_refusal: "boolean",
    input_hash: "string",
    scores: { type: "map", values: "double" },
    detail: "string",
  }),
  kind("Retry", {}),
  kind("Exchange", { key: "string", request: "string", reply: "string" }),
];

const tokenFields = { t: "double", by: optional("string"), streams: list("string") };
export const tokenAvro = [
  kind("Minted", {
    ...tokenFields,
    id: "string",
    principal: "string",
    role: "string",
    expires: optional("double"),
    grant_id: optional("string"),
  }),
  kind("Withdrawn", { ...tokenFields, id: optional("string"), principal: optional("string") }),
];

export const requestAvro = kind("Request", { from: "long", body: "string" });

/** A stored record is one branch of this union. New branches go last. */
export const recordBranches = [
  "Policy",
  "Entry",
  "Plan",
  "Ready",
  "Claim",
  "Outcome",
  "Retry",
  "Exchange",
  "Entry2",
  "Minted",
  "Withdrawn",
  "Request",
];
