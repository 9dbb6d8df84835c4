import { Readable } from "node:stream";
import fc from "fast-check";
import { beforeAll, expect, test } from "vitest";
import { applyEdits, RawJson } from "../../services/gate/mapping/raw-json.ts";
import { readMessages } from "../../services/gate/protocol/stdio.ts";
import { echoServer, startGate } from "../support/gate.ts";
import { sleep } from "../support/processes.ts";
import { revoke } from "../support/streams.ts";

const map = {
  tools: { t: { action: "View", resource: "t" }, order: { action: "View", resource: "orders/{order_id}" } },
};
const start = () =>
  startGate({ map, resources: ["t", "orders/1830000000000000123"], server: [process.execPath, echoServer] });
const callLine = (id, args, name = "t") =>
  `{"jsonrpc":"2.0","id":${id},"method":"tools/call","params":{"name":"${name}","arguments":${args}}}`;
let gate;
beforeAll(async () => {
  gate = await start();
});

/** JSON as no printer would write it again: odd spaces, escapes, repeated keys, and numbers past a double. */
const space = fc.constantFrom("", "", " ", "\t");
const text = fc.oneof(
  fc.string({ unit: "binary" }).map((value) => JSON.stringify(value)),
  fc.constantFrom('"\\u0041\\/"', '"\\\\"', '"\\"}]"', '"\\ud800"', '"__proto__"', '"id"', '"1"'),
);
const { json } = fc.letrec((tie) => ({
  json: fc
    .tuple(
      space,
      fc.oneof(
        { maxDepth: 4 },
        fc.constantFrom("null", "true", "-0", "1.0", "1E+400", "0.10000000000000000001"),
        fc.bigInt().map(String),
        text,
        fc.array(tie("json"), { maxLength: 4 }).map((items) => `[${items}]`),
        fc
          .array(fc.tuple(space, text, space, tie("json")), { maxLength: 4 })
          .map((members) => `{${members.map(([a, key, b, value]) => `${a}${key}${b}:${value}`)}}`),
      ),
      space,
    )
    .map((parts) => parts.join("")),
}));

test("generated JSON passes as the same bytes, both ways", async () => {
  for (const [n, [a, b, c, d]] of fc.sample(fc.tuple(json, json, json, json), { seed: 1, numRuns: 300 }).entries()) {
    const params = `{"requestState":${b}, "arguments":{"value":${c}},"name":"t","_meta":{"x":${d}}}`;
    const line = `{ "new":${a},"params":${params},"method":"tools/call","id":"a${n}","jsonrpc":"2.0"}`;
    expect((await gate.ask(line)).result.content[0].text).toBe(line);
    const reply = `{"result":{"structuredContent":${a},"new":${b}} ,"other":${c},"id":"b${n}"}`;
    gate.write(callLine(`"b${n}"`, JSON.stringify({ reply })));
    expect(await gate.read()).toBe(reply);
  }
});

test("leaving out any items of a list leaves the others as they were", () => {
  const property = fc.property(fc.array(fc.tuple(json, fc.boolean())), (items) => {
    const list = new RawJson(Buffer.from(`[${items.map(([item]) => item)}]`));
    const edits = list.keeping((child) => items[list.children.indexOf(child)][1]);
    const left = applyEdits(list.bytes, edits);
    JSON.parse(left.toString());
    const kept = items.filter(([, keep]) => keep).map(([item]) => item.trim());
    expect(new RawJson(left).children.map(({ value }) => value.source)).toEqual(kept);
  });
  fc.assert(property, { seed: 1 });
});

test("a large number keeps its digits in the call, in its resource, and as the id of a refusal", async () => {
  const line = callLine(9001, '{"order_id": 1830000000000000123}', "order");
  expect((await gate.ask(line)).result.content[0].text).toBe(line);
  gate.write(callLine("9007199254740993", '{"order_id": 1830000000000000124}', "order"));
  expect(await gate.read()).toMatch(/"id":9007199254740993,.*orders\/1830000000000000124/);
});

test("a listing loses what the gate would refuse, and nothing else", async () => {
  const listed = async (method, result) => {
    gate.write(JSON.stringify({ id: method, method, params: { reply: `{"id":"${method}","result":${result}}` } }));
    return gate.read();
  };
  const tool = '{"name":"t","inputSchema":{"maximum":18446744073709551615}}';
  expect(await listed("tools/list", `{"tools":[{"name":"x"},${tool}],"n":1.0}`)).toContain(
    `{"tools":[${tool}],"n":1.0}`,
  );
  expect(await listed("initialize", '{"capabilities":{"prompts":{},"tools":{},"new":1.0}}')).toContain(
    '{"capabilities":{"tools":{"listChanged":true},"new":1.0}}',
  );
});

test("a call of 11 MB passes, both ways", async () => {
  const { text } = await gate.call("t", { content: "x".repeat(11 << 20) });
  expect(JSON.parse(text).params.arguments.content).toHaveLength(11 << 20);
});

test("a message past the limit fails its own call, and the connection lives", async () => {
  expect((await gate.call("t", { megabytes: 257 })).text).toMatch(/answer is lost.*256 MiB/);
  const line = `{"method":"tools/call","params":{"a":"${"x".repeat(257 << 20)}"},"id":"last"}`;
  expect(await gate.ask(line)).toMatchObject({ id: "last", result: { content: [{ text: /256 MiB/ }] } });
  expect((await gate.call("t", {})).failed).toBe(false);
});

test("lines are found however the bytes are cut", async () => {
  const bytes = Buffer.from('{"a":"é"}\n{"result":{"id":1,"t":"\\"}"},"id":7}\n{}\n');
  const lines = [];
  for await (const message of readMessages(Readable.from([...bytes].map((byte) => Buffer.of(byte))), 20)) {
    lines.push([message.bytes.toString(), message.tooLarge]);
  }
  expect(lines).toEqual([
    ['{"a":"é"}', false],
    ['{"result":{},"id":7}', true],
    ["{}", false],
  ]);
});

test.each([
  ['{"id":"x","method":"ping","method":"tools/call"}', /given twice/],
  ['{"id":"x","Method":"tools/call"}', /another letter case/],
  [`{"method":"notifications/x","params":\r${callLine(1, "{}", "secret")}\r}`, /carriage return/],
  [`[${callLine(1, "{}", "secret")}]`, /no batches/],
  ['{"method":"tools/call","params":{"name":"secret"}}', /must have an id/],
  ['{"id":"x","method":"ping",}', /not JSON/],
  [Buffer.from('{"id":"x","method":"ping","a":"\xff"}', "latin1"), /not UTF-8/],
])("%s, in which a server could find another message, is refused", async (line, why) => {
  expect((await gate.ask(line)).error.message).toMatch(why);
});

test("a revoked call's late answer and progress reach nobody, not even under its id again", async () => {
  const own = await start();
  const progress = '{"method":"notifications/progress","params":{"progressToken":"p","message":"secret"}}';
  const args = JSON.stringify({ afterMs: 1_500, reply: `${progress}\n{"id":1,"result":"secret"}` });
  own.write(callLine(1, `${args},"_meta":{"progressToken":"p"}`));
  while ((await own.stream.info()).head < 3) await sleep(10);
  await own.stream.apply(revoke("g0"));
  expect(await own.read()).toMatch(/Cancelled while it ran.*REVOKED/);
  expect((await own.ask('{"id":1,"method":"ping"}')).error.message).toBe("This id is in use.");
  expect((await own.ask('{"id":2,"method":"ping","params":{"afterMs":1600}}')).id).toBe(2);
  expect(await own.close()).toBe(0);
});

test("when the server ends, the calls under way fail with that cause", async () => {
  const own = await start();
  expect((await own.call("t", { exit: true })).text).toMatch(/^The server has ended/);
  expect((await own.exited)[0]).toBe(2);
});

test("the trace that a call names is recorded with its attempt", async () => {
  const traced = await start();
  const _meta = { traceparent: `00-${"a".repeat(32)}-${"b".repeat(16)}-01` };
  await traced.ask(JSON.stringify({ jsonrpc: "2.0", id: 1, method: "tools/call", params: { name: "t", _meta } }));
  expect((await traced.stream.events()).events.find(({ type }) => type === "attempt").trace_id).toBe("a".repeat(32));
});
