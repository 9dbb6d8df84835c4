/** Maps of version 2, and their drafts. */

import { createHash } from "node:crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { digestOf } from "../../../services/gate/mapping/digest.ts";
import { amendCommand, draftMap } from "../../../services/gate/mapping/draft.ts";
import { ToolMap } from "../../../services/gate/mapping/map.ts";
import { OwnFiles } from "../../../services/gate/mapping/own-files.ts";
import { RawJson } from "../../../services/gate/mapping/raw-json.ts";
import { blocksOf, pages } from "../../support/pages.ts";
import { scratch } from "../../support/processes.ts";

const folder = scratch();
const host = { folder, ownFiles: new OwnFiles([`${folder}/own/map.json`]), env: {} };
const raw = (value) => new RawJson(Buffer.from(typeof value === "string" ? value : JSON.stringify(value)));
const mapOf = (entry, more) => new ToolMap({ version: 2, root: ".", tools: { t: entry }, ...more }, host);
function mapped(entry, given) {
  const { needs, args, respelt } = mapOf(entry).map("t", given === undefined ? undefined : raw(given));
  return { resources: needs.map(({ resource }) => resource), args, sent: respelt?.toString() };
}
const asArg = (kind, source) => mapped({ resource: "r", arguments: { v: kind }, args: { v: "v" } }, `{"v":${source}}`);

test("a name that ignores case has one spelling, and each item of a list is a need", () => {
  const name = { kind: "name", ignore_case: true };
  const entry = {
    resource: "gh/{owner}/{repo}/{files.path}",
    arguments: { owner: name, repo: name, "files.path": "name" },
  };
  expect(
    mapped(entry, '{"owner":"BlueHeron", "repo":"Webshop","files":[{"path":"A.md"},{"path":"b.md"}],"n":1.0}'),
  ).toEqual({
    resources: ["gh/blueheron/webshop/A.md", "gh/blueheron/webshop/b.md"],
    sent: '{"owner":"blueheron", "repo":"webshop","files":[{"path":"A.md"},{"path":"b.md"}],"n":1.0}',
  });
});

test.each([
  [undefined, '{"at":{"branch":"main"}}'],
  ['{"at":null}', '{"at":{"branch":"main"}}'],
  ['{"at":{"branch":null}}', '{"at":{"branch":"main"}}'],
  ['{"at":[{"n":1.0},{"branch":"main"}]}', '{"at":[{"n":1.0,"branch":"main"},{"branch":"main"}]}'],
  ['{"at":{"branch":"main"}}', undefined],
])("given %s, the default that is checked is the one that the server gets", (given, sent) => {
  const entry = { resource: "r/{at.branch}", arguments: { "at.branch": { kind: "name", default: "main" } } };
  expect(mapped(entry, given)).toEqual({ resources: ["r/main"], sent });
});

test("an optional argument may be left out or null, and a list stays a list", () => {
  const entry = { resource: "r", arguments: { cc: { kind: "email", optional: true } }, args: { cc: "cc" } };
  const argsOf = (given) => mapped(entry, given).args;
  expect([{}, { cc: null }, { cc: [] }, { cc: ["a@b.test"] }].map(argsOf)).toEqual([
    undefined,
    undefined,
    { cc: [] },
    { cc: ["a@b.test"] },
  ]);
});

const empties = [null, "", [], {}];
const fillers = [...empties, " ", "null", "None", "N/A", 0, false, [""], [null]];

test.each(["path", "folder", "url", "email", "name", "number", "boolean", "text"])(
  "an optional %s passes as it came, however it is filled in",
  (kind) => {
    for (const name of ["v", "options.v"]) {
      const entry = { resource: "r", arguments: { [name]: { kind, optional: true } }, args: { v: name } };
      const own = ["path", "folder"].includes(kind) ? empties : fillers;
      const calls =
        name === "v"
          ? own.map((v) => ({ v }))
          : [...own.map((v) => ({ v })), ...fillers].map((options) => ({ options }));
      for (const call of calls) expect([call, mapped(entry, call).sent]).toEqual([call, undefined]);
    }
  },
);

test("a filler meets no rule, hides no other value, and does not stand for what is required", () => {
  const entry = { resource: "r", arguments: { cc: { kind: "email", optional: true } }, args: { cc: "cc" } };
  expect(mapped(entry, { cc: "" }).args).toBeUndefined();
  expect(mapped(entry, { cc: ["", "a@b.test"] }).args).toEqual({ cc: ["", "a@b.test"] });
  expect(() => mapped(entry, { cc: ["", "A <a@b.test>"] })).toThrow(/"cc"/);
  for (const cc of fillers) expect(() => mapped({ ...entry, arguments: { cc: "email" } }, { cc })).toThrow(/"cc"/);
});

test.each([
  ["main", "r/main"],
  ["", "r"],
])("an empty path takes the default %j", (fallback, resource) => {
  const entry = { resource: "r/{at}", arguments: { at: { kind: "path", default: fallback } } };
  for (const at of [null, "", {}]) expect(mapped(entry, { at }).resources).toEqual([resource]);
});

test("in version 1 an empty path passes, unless a resource is made from it", () => {
  const need = (name) => ({ action: "View", resource: `f/{${name}}` });
  const tools = { read: need("path"), move: [need("path"), need("to")] };
  const map = new ToolMap({ paths: { root: ".", arguments: ["path", "to"] }, tools }, host);
  for (const to of empties) expect(map.map("read", raw({ path: "a", to })).paths).toHaveLength(1);
  for (const to of [null, [], {}, [null]]) expect(() => map.map("move", raw({ path: "a", to }))).toThrow(/"to"/);
});

test.each([
  ["email", '"Dana@Heron.Example"', "Dana@heron.example"],
  [{ kind: "email", ignore_case: true }, '"Dana@Heron.Example"', "dana@heron.example"],
  ["url", '"HTTPS://Docs.Example.test:443"', "https://docs.example.test/"],
  ["name", "1830000000000000123", "1830000000000000123"],
  ["name", "12345678901234567890", "12345678901234567890"],
  [{ kind: "number", scale: 2 }, '"12.50"', 1250],
  ["number", "-0.25", -0.25],
  ["boolean", "false", false],
  ["text", '"../ *"', "../ *"],
  ["path", '"a/../b"', "b"],
])("the %j %s is the argument %j", (kind, source, value) => expect(asArg(kind, source).args).toEqual({ v: value }));

test.each([
  ...["a@b.test, c@d.test", "A <a@b.test>", "c%d.test@b.test", '"c@d.test"@b.test', "a@b.test\n", "a@bü.test"].map(
    (text) => ["email", JSON.stringify(text)],
  ),
  ...["file:///etc/passwd", "docs.test/a", "https://a.test/x/..", "https://a@b.test/"].map((text) => [
    "url",
    JSON.stringify(text),
  ]),
  ...["0.001", "1e-2", '"1,000"', "true", "900719925474099.3"].map((source) => [{ kind: "number", scale: 2 }, source]),
  ...["9007199254740993", "12345678901234567890", "12345678901234567000", `0.${"0".repeat(400)}1`].map((source) => [
    "number",
    source,
  ]),
  ...["number", "name"].map((kind) => [kind, "100000000000000.00000000000001e0"]),
  ["boolean", '"false"'],
  ["path", "true"],
  ["folder", '"."'],
  ["name", "null"],
])("as a %j, %s is refused by name", (kind, source) => expect(() => asArg(kind, source)).toThrow(/"v"/));

test("an amount is scaled exactly", () => {
  const property = fc.property(fc.integer({ min: 0, max: 1e14 }), (cents) => {
    const written = `${Math.floor(cents / 100)}.${String(cents % 100).padStart(2, "0")}`;
    expect(asArg({ kind: "number", scale: 2 }, written).args.v).toBe(cents);
  });
  fc.assert(property, { seed: 1 });
});

test.each([
  [{ resource: "r/{pth}", arguments: { path: "path" } }, /the tool "t": "pth" is used.*Did you mean "path"/],
  [{ resource: "r", args: { cents: "amount" } }, /"amount" is used/],
  [{ resource: "r/{a}", arguments: { a: "text" } }, /free text/],
  [{ resource: "r/{a}", arguments: { a: { kind: "name", optional: true } } }, /needs a "default"/],
  [{ resource: "r", arguments: { a: { kind: "number", scale: 2 } } }, /not in "args"/],
  [{ resource: "r", arguments: { a: { kind: "url", ignore_case: true } } }, /cannot ignore case/],
  [{ resource: "r", arguments: { a: { kind: "email", default: "nobody" } } }, /"a.default"/],
  [{ resource: "r", arguments: { "a[].b": "path" } }, /names no argument/],
  [{ resource: "r", arguments: { a: { kind: "name", default: 2 ** 63 } } }, /too large to be read exactly/],
  [{ resource: "r", arguments: { a: { kind: "path", as_written: true } } }, /only a URL or an address/],
  [{ resource: "r", aproval: true }, /Did you mean "approval"/],
])("the entry %j is refused at the start", (entry, why) => expect(() => mapOf(entry)).toThrow(why));

test("the reference's own map does what it says", () => {
  const { text } = blocksOf(pages.get("docs/gate.md")).find(({ file }) => file === "map.json");
  expect(new ToolMap(JSON.parse(text), host).map("refund", raw({ order: { id: 17 }, amount: 19.99 }))).toMatchObject({
    needs: [{ action: "refund", resource: "orders/main/17" }],
    args: { cents: 1999 },
  });
});

test("a map of a later version says so", () => expect(() => mapOf({}, { version: 3 })).toThrow(/versions 1 and 2/));

test("a resource takes the longest pattern, and cannot climb out of it", () => {
  const entry = (resource) => ({ action: "View", resource });
  const map = mapOf(
    { resource: "r" },
    { resources: { "db://*": entry("all/{rest}"), "db://hr/*": entry("hr/{rest}") } },
  );
  expect(map.map("db://hr/pay", undefined, "resources").needs).toEqual([entry("hr/pay")]);
  expect(() => map.map("db://open/../hr/pay", undefined, "resources")).toThrow(/segment/);
  const fixed = mapOf({ resource: "r" }, { resources: { "db://open/*": entry("open") } });
  expect(() => fixed.map("db://open/../hr/pay", undefined, "resources")).toThrow(/segment/);
});

test("a digest depends on what the arguments say, and on every digit", () => {
  const sha256 = (text) => createHash("sha256").update(text).digest("hex");
  expect(digestOf(raw('{ "b":["\\u0041",1830000000000000123], "a":{}}'))).toBe(
    sha256('{"a":{},"b":["A",1830000000000000123]}'),
  );
});

test("a draft finds arguments inside references and lists, and is a map that the gate takes", () => {
  const file = { type: "object", properties: { path: { type: "string" } }, required: ["path"] };
  const properties = {
    files: { type: "array", items: { $ref: "#/$defs/file" } },
    cc: { anyOf: [{ type: "string" }, { type: "null" }], default: null },
    body: { type: "string" },
  };
  const tool = { name: "lock", inputSchema: { properties, required: ["files"], $defs: { file } } };
  const { map: draft } = draftMap([raw(tool)], { name: "hub", root: folder });
  expect(draft.actions).toEqual({ hub_lock: "Manage" });
  expect(draft.tools.lock.guessed).toContain("files.path has the kind path.");
  expect(
    new ToolMap(draft, host).map("lock", raw({ files: [{ path: "a" }], cc: "a@b.test", body: "x" })),
  ).toMatchObject({
    needs: [{ action: "hub_lock", resource: "hub/a" }],
    args: { cc: "a@b.test" },
  });
});

test("whatever a server lists, its draft is a map that the gate takes", () => {
  const leaf = fc.record({
    type: fc.constantFrom("string", "number", "array", null),
    default: fc.jsonValue({ maxDepth: 0 }),
  });
  const properties = fc.dictionary(fc.constantFrom("path", "url", "email", "owner", "id", "a b", "count"), leaf);
  const tool = fc.record({
    name: fc.constantFrom("a", "list", "View"),
    inputSchema: fc.record({ properties, required: fc.subarray(["path", "url", "id"]) }),
  });
  fc.assert(
    fc.property(tool, (given) => void new ToolMap(draftMap([raw(given)], { name: "s", root: folder }).map, host)),
    { seed: 1, numRuns: 300 },
  );
});

test("a tool's name is text to the shell that runs the amend", () => {
  expect(amendCommand({ "a'; $(b)": "View" }, "s")).toBe(
    `residualauth amend --stream s --actions '{"a\\u0027; $(b)":"View"}'`,
  );
});
