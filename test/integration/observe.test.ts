import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { startGate } from "../support/gate.ts";
import { root, workplace } from "../support/processes.ts";

test("observe, suggest, ingest, then enforce: the same work passes, and a call outside it does not", async () => {
  const here = workplace({ RESIDUALAUTH_STREAM: "acme" });
  const map = JSON.parse(readFileSync(join(root, "examples/maps/filesystem.json"), "utf8"));
  const files = { "hr/pay.txt": "secret", "notes/.keep": "", "readme.txt": "hello" };
  const started = (flags) => startGate({ map, resources: [], files, cwd: here.cwd, flags });
  const work = [
    ["read_text_file", { path: "readme.txt" }],
    ...["a", "b", "c", "d"].map((name) => ["write_file", { path: `notes/${name}.txt`, content: name }]),
    ["list_directory", { path: "notes" }],
  ];
  const failures = async (gate, calls) => {
    const failed = [];
    for (const call of calls) failed.push((await gate.call(...call)).failed);
    return failed;
  };
  await here.run(["create", "--owner", "org", "--clock", "wall"]);
  await here.run(["amend", "--actions", JSON.stringify(map.actions)]);
  const observing = await started(["--observe"]);
  expect(await failures(observing, work)).not.toContain(true);
  await observing.close();

  const { out, err, lines } = await here.run("suggest bot");
  expect([lines.map(({ resource, actions }) => [resource, ...actions]), err]).toEqual([
    [
      ["files/notes/*", "list_directory", "write_file"],
      ["files/readme.txt", "read_text_file"],
    ],
    expect.stringMatching(/6 recorded calls.*denied 0/),
  ]);
  expect((await here.run("ingest -", { input: out })).code).toBe(0);

  const enforcing = await started([]);
  expect(await failures(enforcing, work)).not.toContain(true);
  const outside = [
    ["read_text_file", { path: "hr/pay.txt" }],
    ["write_file", { path: "readme.txt", content: "" }],
    ["read_text_file", { path: "notes/a.txt" }],
  ];
  expect(await failures(enforcing, outside)).toEqual([true, true, true]);
  await enforcing.close();
  expect((await here.run("activity --outcome done --json")).lines).toHaveLength(12);
});
