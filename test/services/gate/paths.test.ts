/** The gate in front of the real file-system server. */
import { existsSync, linkSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { otherReading } from "../../../services/gate/mapping/paths.ts";
import { echoServer, shippedMap, startGate, writeTree } from "../../support/gate.ts";

const [composed, decomposed] = ["caf\u00e9", "cafe\u0301"];
const throughLink = /leads through a link to a place that .*bot.* may not use/;
const pay = { "hr/pay.txt": "salaries" };

describe("an agent confined to notes/*", () => {
  let gate;
  beforeAll(async () => {
    const files = {
      ...pay,
      [`notes/${decomposed}`]: "-> ../hr",
      "notes/\u212a": "-> ../hr",
      "notes/link": "-> ../hr",
      "notes/re\u0301sume\u0301.txt": "mine",
      "notes/twins/\u00c5": "one",
      "notes/twins/A\u030a": "other",
      "notes/box/a.txt": "a",
      "notes/trap/link": "-> ../../hr",
    };
    const resources = ["files/notes/*", "files/drop"];
    gate = await startGate({ map: shippedMap(), resources, files, env: { UP: "../hr" } });
  });

  test.each([
    [`notes/${composed}/pay.txt`, throughLink],
    [`notes/${decomposed}/pay.txt`, throughLink],
    ["notes/K/pay.txt", throughLink],
    ["notes/LINK/pay.txt", /letter case/],
    ["notes/\uff4cink/pay.txt", /letter case, encoding or form/],
    ["notes/li\u200cnk/pay.txt", /letter case, encoding or form/],
    ["notes/%6cink/pay.txt", /letter case, encoding or form/],
    ["notes/link./pay.txt", /letter case, encoding or form/],
    ["notes/twins/A\u030a", /more than one entry/],
    ["notes/%2e%2e/hr/pay.txt", /dot segment/],
    ["notes/\uff0e\uff0e/hr/pay.txt", /dot segment/],
    ["notes/..%2fhr/pay.txt", /encoded or look-alike slash/],
    ["notes/..\\hr\\pay.txt", /backslash/],
    ["notes/$UP/pay.txt", /variable UP/],
    ["notes/a\0", /control character/],
    ["~/pay.txt", /home folder/],
    ["C:/hr/pay.txt", /drive letter/],
    ["file:///hr/pay.txt", /a URL/],
  ])("can neither read nor write %j", async (path, why) => {
    expect(await gate.call("read_text_file", { path })).toEqual({ failed: true, text: expect.stringMatching(why) });
    expect((await gate.call("write_file", { path, content: "mine" })).text).toMatch(why);
    expect(readFileSync(join(gate.cwd, "hr/pay.txt"), "utf8")).toBe("salaries");
  });

  test("learns from its refusals nothing of what lies outside, which the log still names", async () => {
    const told = async (path) => (await gate.call("read_text_file", { path })).text.replaceAll(path, "PATH");
    for (const folder of ["hr", "notes/link", ".residualauth", "..", "/etc"]) {
      const names = ["pay.txt", "PAY.txt", "pay.txt/x", "log.db", "PASSWD", "nothing"];
      const answers = [];
      for (const name of names) answers.push(await told(`${folder}/${name}`));
      expect([...new Set(answers)], folder).toEqual([expect.not.stringContaining("hr/")]);
    }
    const { events } = await gate.stream.events();
    expect(events.filter(({ resource }) => resource === "files/hr/pay.txt").length).toBeGreaterThan(1);
  });

  test("still does its ordinary work, with awkward names too", async () => {
    expect((await gate.call("read_text_file", { path: "notes/r\u00e9sum\u00e9.txt" })).text).toBe("mine");
    for (const name of ["50% off.txt", "$route.tsx", "[id].tsx", "~draft", "서울", "a..b", ".hidden"]) {
      expect((await gate.call("write_file", { path: `notes/${name}`, content: name })).failed).toBe(false);
      expect(readFileSync(join(gate.cwd, "notes", name), "utf8")).toBe(name);
    }
  });

  test("cannot move a folder to a name that is granted exactly, though it can a file", async () => {
    expect((await gate.call("move_file", { source: "notes/box", destination: "drop" })).text).toMatch(
      /"files\/drop\/\*"/,
    );
    expect(existsSync(join(gate.cwd, "drop"))).toBe(false);
    expect((await gate.call("move_file", { source: "notes/box/a.txt", destination: "drop" })).failed).toBe(false);
  });

  test("cannot move a link into the way of a call that it sends at the same time", async () => {
    for (let round = 0; round < 10; round++) {
      const [source, destination] = [round === 0 ? "notes/trap" : `notes/t${round - 1}`, `notes/t${round}`];
      const move = gate.callLine("move_file", { source, destination });
      gate.write(`${move}\n${gate.callLine("read_text_file", { path: `${destination}/link/pay.txt` })}`);
      expect([await gate.read(), await gate.read()]).toEqual([
        expect.stringMatching(/Successfully moved/),
        expect.stringMatching(throughLink),
      ]);
    }
  });
});

test("a path inside an object or a list is resolved, and the server gets what was checked", async () => {
  const map = {
    paths: { root: ".", arguments: ["file.path"] },
    tools: { t: { action: "View", resource: "files/{file.path}" } },
  };
  const files = { ...pay, "notes/link": "-> ../hr" };
  const gate = await startGate({ map, resources: ["files/notes/*"], files, server: [process.execPath, echoServer] });
  for (const file of [{ path: "notes/link/pay.txt" }, [{ path: "notes/a" }, { path: "notes/link/pay.txt" }]]) {
    expect((await gate.call("t", { file })).text).toMatch(throughLink);
  }
  expect((await gate.call("t", { file: [{ path: "notes/a" }, {}] })).text).toMatch(/"file.path" is missing/);
  const { text } = await gate.call("t", { file: { path: "notes/x/../a", mode: 1 } });
  expect(JSON.parse(text).params.arguments).toEqual({ file: { path: join(gate.cwd, "notes/a"), mode: 1 } });
});

test("the gate's own files are refused, whatever is granted", async () => {
  const files = { "data/auth.db": "log", "data/auth.db-admin-token": "secret", "data/notes": "fine", "ca/key": "key" };
  const env = { RESIDUALAUTH_KEYS: "ca/key", RESIDUALAUTH_INDEX: "index" };
  const gate = await startGate({ map: shippedMap(), resources: ["*"], files, env });
  writeTree(gate.cwd, { ".residualauth/log.db-keys.json": "keys", alias: "-> .residualauth" });
  linkSync(join(gate.cwd, "map.json"), join(gate.cwd, "hard"));
  const own = ["map.json", "hard", ".residualauth/log.db", ".residualauth/new", "index/any.db", "ca/key"];
  for (const path of [...own, "data/auth.db", "data/auth.db-admin-token", "data/auth.db-wal"]) {
    expect((await gate.call("read_text_file", { path })).text, path).toMatch(/the gate's own files/);
    expect((await gate.call("write_file", { path, content: "" })).text, path).toMatch(/the gate's own files/);
  }
  expect((await gate.call("read_text_file", { path: "alias/log.db-keys.json" })).text).toMatch(throughLink);
  expect((await gate.call("move_file", { source: "ca", destination: "mine" })).text).toMatch(/the gate's own files/);
  expect((await gate.call("read_text_file", { path: "data/notes" })).text).toBe("fine");
  expect((await gate.call("list_directory", { path: "." })).failed).toBe(false);
});

test.each(["a/nul", "a/COM1.txt", "a/b:stream", "a/b./c", "a/%UP%/c"])("%j is refused on Windows alone", (path) => {
  const reading = (onWindows) => otherReading(path, (variable) => variable === "UP", onWindows);
  expect([reading(false), typeof reading(true)]).toEqual([null, "string"]);
});
