import fc from "fast-check";
import { expect, test } from "vitest";
import { workplace } from "../support/processes.ts";
import { grant } from "../support/streams.ts";

const words = fc.oneof(
  { weight: 6, arbitrary: fc.constantFrom("s", "org", "agent", "g", "docs/plan", "edit_doc") },
  fc.constantFrom("", "*", "__proto__", "..", "\0", "run/x", "2030-01-01T00:00Z"),
  fc.string({ unit: "binary" }),
);
const wrong = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.constantFrom(-1, 2 ** 53, 1e308, 0.5));

let named;

/** Mostly what the schema asks for, and now and then anything else. */
function valueFor(schema) {
  if (schema.$ref) return valueFor(named[schema.$ref.split("/").at(-1)]);
  const choices = schema.anyOf ?? schema.oneOf;
  const byType = {
    object: () =>
      fc.record(
        Object.fromEntries(Object.entries(schema.properties ?? {}).map(([name, inner]) => [name, valueFor(inner)])),
        { requiredKeys: schema.required ?? [] },
      ),
    array: () => fc.array(valueFor(schema.items ?? {}), { maxLength: 3 }),
    integer: () => fc.oneof(fc.nat(3), fc.maxSafeNat()),
    boolean: fc.boolean,
  };
  const listed = schema.enum ?? (schema.const && [schema.const]);
  const right = choices
    ? fc.oneof(...choices.map(valueFor))
    : listed
      ? fc.constantFrom(...listed)
      : (byType[schema.type]?.() ?? words);
  return fc.oneof({ weight: 25, arbitrary: right }, wrong);
}

test("requests generated from the OpenAPI document get no 5xx and no hang", async () => {
  const service = await workplace().serve("--port 0 --log-level error");
  await service.call("PUT", "/v1/streams/s", { owner: "org" });
  await service.call("POST", "/v1/streams/s/events", { events: [grant("g", "org", "agent")] });
  const { paths, components } = await (await service.call("GET", "/openapi.json")).json();
  named = components.schemas;
  const statuses = new Set();
  for (const [path, methods] of Object.entries(paths)) {
    for (const [method, { parameters, requestBody }] of Object.entries(methods)) {
      const inQuery = parameters.filter((parameter) => parameter.in === "query");
      const query = fc.record(Object.fromEntries(inQuery.map(({ name, schema }) => [name, valueFor(schema)])), {
        requiredKeys: inQuery.filter(({ required }) => required).map(({ name }) => name),
      });
      const body = requestBody
        ? valueFor(requestBody.content["application/json"].schema).map((value) => JSON.stringify(value))
        : fc.constant(undefined);
      const name = fc.oneof(
        { weight: 9, arbitrary: fc.constant("s") },
        fc.constantFrom("%ff", "%00", "a%2Fb", "x".repeat(600)),
      );
      const numRuns = requestBody || inQuery.length > 0 ? 120 : 8;
      // All at once, since a withdrawal takes a second.
      const answered = fc
        .sample(fc.tuple(name, query, body), { seed: 1, numRuns })
        .map(async ([stream, params, text]) => {
          const url = `${path.replace(/\{\w+\}/, stream)}?${new URLSearchParams(Object.entries(params).map(([key, value]) => [key, typeof value === "string" ? value : JSON.stringify(value)]))}`;
          const response = await service.call(method.toUpperCase(), url, text);
          await response.body?.cancel();
          expect(response.status, `${method} ${url} ${text} ${service.err}`).toBeLessThan(500);
          statuses.add(response.status);
        });
      await Promise.all(answered);
    }
  }
  expect([...statuses]).toEqual(expect.arrayContaining([200, 400, 404, 409]));
});
