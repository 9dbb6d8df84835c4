import { execFileSync } from "node:child_process";
import { describe, expect, test } from "vitest";
import { Random } from "../../../projections/benchmark/random.ts";
import { ToolMap } from "../../../services/gate/mapping/map.ts";
import { OwnFiles } from "../../../services/gate/mapping/own-files.ts";
import { RawJson } from "../../../services/gate/mapping/raw-json.ts";
import { given, grant } from "../../support/streams.ts";

const mapOf = (resource, more = {}) =>
  new ToolMap(
    { tools: { t: { action: "View", resource } }, ...more },
    { folder: ".", ownFiles: new OwnFiles([]), env: {} },
  );
const resourcesOf = (map, args) =>
  map
    .map("t", new RawJson(Buffer.from(typeof args === "string" ? args : JSON.stringify(args))))
    .needs.map(({ resource }) => resource);

test("a map takes lists and nested arguments", () => {
  const map = mapOf("repos/{repo.name}/{files.path}");
  const files = [{ path: "a" }, { path: "b/c" }];
  expect(resourcesOf(map, { repo: { name: "x" }, files })).toEqual(["repos/x/a", "repos/x/b/c"]);
  expect(() => map.map("constructor", undefined)).toThrow(/not in the gate's map/);
});

test.each([
  ...["../y", "%2e%2e/y", "%252e%252e/y", "a\\..\\y", "a/..;/y", "a/.. /y", "a/\uff0e\uff0e/y", "%c0%ae%c0%ae/y"],
  ...["*", "", " a", "/etc/passwd", "~/y", ":(top)y", "C:/y", "e\u0301", '["../y"]', { a: 1 }, null, true, undefined],
])("the value %j, which could lead elsewhere, is refused by name", (file) => {
  expect(() => resourcesOf(mapOf("repos/x/{file}"), { file })).toThrow(/"file"/);
});

test("one argument cannot pass for two, unless the map says that it may", () => {
  const args = { branch: "main/docs", file: "secret" };
  expect(() => resourcesOf(mapOf("r/{branch}/{file}"), args)).toThrow(/"branch" .*holds "\/".*\{\+branch\}/);
  expect(() => resourcesOf(mapOf("r/{branch}/{file}"), { ...args, branch: "main?" })).toThrow(/cut off/);
  expect(resourcesOf(mapOf("r/{+branch}/{file}"), args)).toEqual(["r/main/docs/secret"]);
});

test.each(['{"id":1,"id":2}', '{"id":1,"ID":2}', '{"id":1,"\\u0069d":2}', '{"Id":2}'])(
  "%s is refused, since parsers disagree on it",
  (args) => expect(() => resourcesOf(mapOf("o/{id}"), args)).toThrow(/"id" is given twice or in another letter case/),
);

test.each([
  ["1830000000000000123", "1830000000000000123"],
  ["17.0", "17"],
  ["1.7e1", "17"],
  ["10.50", "10.5"],
  ["100", "100"],
])("the number %s is the resource %s", (written, digits) => {
  expect(resourcesOf(mapOf("{id}"), `{"id":${written}}`)).toEqual([digits]);
});

test.each([
  ["files/{file.path}", ["file"], /"file", which no rule's resource uses. Did you mean "file.path"/],
  ["files/{path}", ["Path"], /Did you mean "path"/],
  ["files/{path}", ["location"], /no rule's resource uses/],
  ["files/{path}", ["path", "files[].path"], /names no argument/],
  ["files/{files[0]}", ["path"], /a brace that is no argument/],
  ["files/*/{path}", ["path"], /"\*" only alone/],
])("the resource %s with the paths %j is refused at the start", (resource, names, why) => {
  expect(() => mapOf(resource, { paths: { root: ".", arguments: names } })).toThrow(why);
});

test("a path argument that only confines a call to the root is kept, with a warning", () => {
  const map = mapOf("files/{path}", { paths: { root: ".", arguments: ["path", "source"] } });
  expect(map.warnings).toEqual([expect.stringMatching(/"source" is in no rule's resource/)]);
  expect(() => resourcesOf(map, { path: "a", source: "../elsewhere" })).toThrow(/outside the gate's root/);
});

describe("URLs", () => {
  const site = "https://docs.example.test";
  const ledger = given(grant("g", "org", "bot", { resource: `${site}/public/*` }));
  const map = mapOf("{url}");
  const isAllowed = (url) => {
    try {
      return resourcesOf(map, { url }).every(
        (resource) => ledger.check({ actor: "bot", action: "View", resource }).allowed,
      );
    } catch {
      return false;
    }
  };

  test.each([
    "..?page=admin",
    "..#x",
    "%2e%2e/admin",
    ".%2E/admin",
    "..;/admin",
    ".\t./admin",
    "..\\admin",
    "..%2fadmin",
  ])("public/%s is refused", (rest) => expect(isAllowed(`${site}/public/${rest}`)).toBe(false));

  test.each(["search?q=50%25", "a%20b", "v1.2/a..b", "é", "go?to=https%3A%2F%2Fa.test%2F", "a;v=1#top"])(
    "public/%s is allowed",
    (rest) => expect(isAllowed(`${site}/public/${rest}`)).toBe(true),
  );

  test.each(["https://a.test@b.test/", "https://0x7f.1/", "https://faß.test/", "https:a.test/", "https://%61.test/"])(
    "%s is refused, since parsers could reach different hosts",
    (url) => expect(() => resourcesOf(map, { url })).toThrow(/"url"/),
  );

  /** What Python sends, and then what a lenient Python server makes of that path. */
  const python = `
import json, posixpath, sys
from urllib.parse import unquote, urljoin, urlparse
def readings(url):
    parts = urlparse(urljoin("https://base.test/", url))
    served = posixpath.normpath(unquote(urlparse(url).path).replace("\\\\", "/")) + "/"
    return [f"{parts.scheme}://{parts.netloc}{path}" for path in (parts.path, served)]
print(json.dumps([readings(url) for url in json.load(sys.stdin)]))`;
  const pieces = [
    ..."//////..?#;@\\\t :%a",
    "..",
    "..",
    "%2e",
    "%2E",
    "%2f",
    "%5c",
    "%25",
    "\uff0e",
    "\u3002",
    "admin",
  ];
  const random = new Random("urls", 1);
  const urls = Array.from({ length: 20_000 }, () => {
    const start = random.pick([`${site}/public/`, `${site}/public/`, `${site}/public`, site]);
    return start + Array.from({ length: random.between(1, 6) }, () => random.pick(pieces)).join("");
  });

  function leaksOf(allows) {
    const allowed = urls.filter(allows);
    const read = JSON.parse(
      execFileSync("python3", ["-c", python], { input: JSON.stringify(allowed), maxBuffer: 1 << 26 }),
    );
    const leaks = allowed.filter((url, n) =>
      [new URL(url).href, ...read[n]].some((as) => !as.startsWith(`${site}/public/`)),
    );
    return { allowed: allowed.length, leaks };
  }

  test("every allowed one stays inside the grant, to a WHATWG parser and to Python's", () => {
    const { allowed, leaks } = leaksOf(isAllowed);
    expect([leaks, allowed > 2_000]).toEqual([[], true]);
  });

  test("a gate that looks for dots only between slashes is caught", () => {
    const planted = (url) => url.startsWith(`${site}/public/`) && !/\/\.\.?(\/|$)|[\\\t ]|%(2e|2f|5c|25)/i.test(url);
    expect(leaksOf(planted).leaks).not.toEqual([]);
  });
});
