import { once } from "node:events";
import { createServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { decodeCommand, Registry } from "../../../processors/ledger/kafka-topics/encoding.ts";
import { compile } from "../../../schemas/avro/published.ts";

const kind = { type: "enum", name: "acme.Kind", symbols: ["grant", "revoke"] };
const other = { type: "record", name: "acme.Other", fields: [{ name: "kind", type: "acme.Kind" }] };
const command = {
  type: "record",
  name: "acme.Command",
  fields: [
    { name: "type", type: "acme.Kind" },
    { name: "grant_id", type: "string" },
    { name: "other", type: ["null", "acme.Other"] },
  ],
};
const to = (...subjects) => subjects.map((subject) => ({ name: subject, subject, version: 1 }));
const answers = {
  "/schemas/ids/1": { schemaType: "JSON", schema: '{"type":"object"}' },
  "/schemas/ids/2": { schema: JSON.stringify(command), references: to("acme/other", "kind") },
  "/schemas/ids/3": { schemaType: "PROTOBUF", schema: "" },
  "/schemas/ids/4": { schema: JSON.stringify(command), references: to("secret") },
  "/schemas/ids/5": { schema: JSON.stringify(command), references: to("busy") },
  "/subjects/acme%2Fother/versions/1": { schema: JSON.stringify(other), references: to("kind") },
  "/subjects/kind/versions/1": { schema: JSON.stringify(kind) },
  "/subjects/secret/versions/1": 403,
  "/subjects/busy/versions/1": 503,
};

test("a registry's (a double) JSON Schema and Avro with references are read, and only its outage holds a command", async () => {
  const server = createServer((request, response) => {
    const answer = answers[request.url.split("?")[0]] ?? 404;
    response.writeHead(typeof answer === "number" ? answer : 200).end(JSON.stringify(answer));
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const registry = new Registry(`http://127.0.0.1:${server.address().port}`);
  const fields = { type: "revoke", grant_id: "g", other: null };
  const avro = compile(command, [kind, other]).toBuffer(fields);
  const decode = (id, body) => decodeCommand(Buffer.concat([Buffer.from([0, 0, 0, 0, id]), body]), registry);
  expect([await decode(1, Buffer.from(JSON.stringify(fields))), await decode(2, avro)]).toEqual(
    Array(2).fill({ type: "revoke", grant_id: "g" }),
  );
  const failures = await Promise.all([3, 4, 5, 6].map((id) => decode(id, avro).catch(({ code }) => code)));
  expect(failures).toEqual(["BAD_INPUT", "BAD_INPUT", "UNAVAILABLE", "BAD_INPUT"]);
});
