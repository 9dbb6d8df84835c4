/** Every small parser of ours either gives a value or says what is wrong. */

import fc from "fast-check";
import { expect, test } from "vitest";
import { splitCommand } from "../../processors/benchmark/agents/command-agent.ts";
import { lenientChoice } from "../../processors/benchmark/model-servers/lenient-reading.ts";
import { readReply } from "../../processors/benchmark/model-servers/reply.ts";
import { decodeCommand } from "../../processors/ledger/kafka-topics/encoding.ts";
import { kafkaSettings } from "../../processors/log/kafka/settings.ts";
import { readJson, readStoredMemory, writeMemory } from "../../projections/benchmark/memory/formats.ts";
import { verifyCertificate } from "../../projections/ledger/proofs/verify.ts";
import { parseWord } from "../../projections/theory/parse-word.ts";
import { parseEpisode } from "../../schemas/benchmark/episode.ts";
import { ResidualAuthError } from "../../schemas/errors.ts";
import { readDate } from "../../schemas/files/dates.ts";
import { parseCursor } from "../../schemas/ledger/channel-message.ts";
import { eventSchemas, parseEvent } from "../../schemas/ledger/event.ts";
import { identifierFault } from "../../schemas/ledger/names.ts";
import { optionalFieldNames } from "../../schemas/ledger/optional-fields.ts";
import { parsePolicy } from "../../schemas/ledger/policy.ts";
import { parseQuery } from "../../schemas/ledger/query.ts";
import { isoToMs, parseDuration, parseTime } from "../../schemas/ledger/time.ts";
import { parseBody } from "../../services/api/body.ts";
import { ToolMap } from "../../services/gate/mapping/map.ts";
import { OwnFiles } from "../../services/gate/mapping/own-files.ts";
import { says } from "../support/model-double.mjs";
import { grant } from "../support/streams.ts";

const pieces =
  'grant use ( ) , ; o 1 12 2030 - / : T Z h ms @ % | G " \\ { } [ ] ``` <tool_call> "tool": ? = & partitions * .'
    .split(" ")
    .concat(" ", "\n", "\ud800");
const text = fc.oneof(
  fc.string({ unit: "binary" }),
  fc.array(fc.constantFrom(...pieces), { maxLength: 20 }).map((parts) => parts.join("")),
);
const keys = fc.constantFrom(
  "type",
  "t",
  "owner",
  "actions",
  "actor",
  "resource",
  "time",
  "policy",
  "history",
  "tools",
  "__proto__",
  "statement",
);
const value = fc.oneof(
  fc.jsonValue(),
  fc.dictionary(keys, fc.oneof(text, fc.jsonValue(), fc.constantFrom("grant", "status"))),
);

test.each([
  ["times", text, (input) => parseTime(input, "t", "wall")],
  ["durations", text, (input) => parseDuration(input, "ttl", "wall")],
  ["dates", text, (input) => readDate(input, "t", { zone: "UTC" })],
  ["cursors", text, parseCursor],
  ["words", text, parseWord],
  ["bodies", text, parseBody],
  ["commands of agents", text, splitCommand],
  ["Kafka URLs", text, (input) => kafkaSettings(`kafka://${input}`, {})],
  ["Kafka commands", fc.uint8Array(), (input) => decodeCommand(Buffer.from(input), null)],
  [
    "model replies",
    text,
    (input) =>
      [true, false].flatMap((lenient) => [readReply(says(input), lenient), lenientChoice(input, ["FINAL: ALLOW"])]),
  ],
  [
    "memories",
    text,
    (input) => [readStoredMemory(input, "prose"), readStoredMemory(input, "dsl-tokens"), readJson(input)],
  ],
  ["events", value, (input) => parseEvent(input, "wall")],
  ["policies", value, parsePolicy],
  ["queries", value, (input) => parseQuery(input, "logical")],
  ["episodes", value, parseEpisode],
  ["maps", value, (input) => new ToolMap(input, { folder: ".", ownFiles: new OwnFiles([]), env: {} })],
  ["certificates", value, (input) => verifyCertificate(input, { publicKey: "", nonce: "" })],
])("%s", (_name, input, parser) =>
  fc.assert(
    fc.asyncProperty(input, async (given) => {
      const fault = await (async () => void (await parser(given)))().catch((error) => error);
      expect(fault === undefined || fault instanceof ResidualAuthError, String(fault?.stack)).toBe(true);
    }),
    { seed: 3, numRuns: 1_000 },
  ),
);

test("any instant reads back from its ISO form", () => {
  fc.assert(
    fc.property(fc.nat(2 ** 31 - 1), (seconds) => isoToMs(new Date(seconds * 1001).toISOString()) === seconds * 1001),
    { seed: 3 },
  );
});

test("a record with any names reads back from a memory in any format", () => {
  const name = text.map((raw) => raw.normalize("NFC")).filter((raw) => identifierFault(raw) === null && raw !== "*");
  const property = fc.property(name, name, name, (id, subject, purpose) => {
    const records = [parseEvent(grant(id, "org", subject, { purpose, t: 1, valid_from: 1 }), "logical")];
    for (const format of ["prose", "dsl-records"])
      expect(readStoredMemory(writeMemory(records, format), format)).toEqual({ records, errors: 0 });
    expect(readJson(writeMemory(records, "json"))).toEqual({ records, errors: 0 });
  });
  fc.assert(property, { seed: 3, numRuns: 300 });
});

test("the quick way through a grant or a query takes only what the full rules take, and gives the same", () => {
  const odd = fc.constantFrom(
    null,
    undefined,
    "",
    "*",
    "a/*",
    "a*",
    "a/../b",
    "./a",
    "a.b",
    " a",
    "e\u0301",
    "x".repeat(257),
  );
  const value = fc.oneof(odd, fc.constantFrom(true, 0, -0, -1, 7, 1.5, 2 ** 53, "View", "view", "name", {}));
  const fields = [...Object.keys(eventSchemas.grant.shape).slice(1), "valid_untill"].filter(
    (field) => !optionalFieldNames("grant").includes(field),
  );
  const orNull = (work) => {
    try {
      return work();
    } catch {
      return null;
    }
  };
  fc.assert(
    fc.property(fc.dictionary(fc.constantFrom(...fields), value, { maxKeys: 2 }), (changes) => {
      const input = { ...grant("g1", "org", "agent"), ...changes };
      const strict = eventSchemas.grant.safeParse(input).data ?? null;
      expect(orNull(() => parseEvent(input, "logical"))).toEqual(strict);
      const query = { actor: input.subject, action: "View", resource: input.resource };
      const attempt = eventSchemas.attempt.safeParse({ type: "attempt", ...query }).data;
      expect(orNull(() => parseQuery(query, "logical"))?.resource).toBe(attempt?.resource);
      const call = { type: "attempt", ...query, id: input.id, purpose: input.purpose };
      expect(orNull(() => parseEvent(call, "logical"))).toEqual(eventSchemas.attempt.safeParse(call).data ?? null);
    }),
    { seed: 9, numRuns: 5_000 },
  );
});
