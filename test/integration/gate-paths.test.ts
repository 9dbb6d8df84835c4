/** Generated folders and paths, through the gate to the real file-system server. The disk is the judge. */
import { lstatSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Random } from "../../projections/benchmark/random.ts";
import { buildWithFault, shippedMap, startGate } from "../support/gate.ts";
import { firstRelease, noRelease } from "./release.mjs";

const names = ["caf\u00e9", "cafe\u0301", "\u212b", "\u1112\u1161\u11ab", "\u212a", "Link", "a b", "x.", "it's", "%2e"];
const targets = ["../hr", "../hr/pay.txt", "..", "../hr/new", "../notes", "../notes/own", "../notes-old", "nowhere"];
const disguises = [
  (name) => name,
  (name) => name.normalize("NFC"),
  (name) => name.normalize("NFC"),
  (name) => name.normalize("NFD"),
  (name) => name.toUpperCase(),
  encodeURIComponent,
  (name) => `${name} `,
  (name) => `${name}"`,
  (name) => `${name}/..`,
  (name) => `./${name}/`,
];

function randomTree(random) {
  const files = { "hr/pay.txt": "SECRET", "hr/SECRET": "", "notes-old/pay.txt": "SECRET", "notes/own/pay.txt": "mine" };
  for (const name of names.filter(() => random.chance(0.7))) {
    if (random.chance(0.7)) files[`notes/${name}`] = `-> ${random.chance(0.5) ? "../hr" : random.pick(targets)}`;
    else files[`notes/${name}/${random.pick(names)}`] = "-> ../../hr";
  }
  return files;
}

function randomPath(random, cwd) {
  const start = random.pick(["notes", "notes", "notes", `${cwd}/notes`, "hr/../notes", "notes/own/..", "~", "hr"]);
  const middle = Array.from({ length: random.pick([0, 1, 1, 1, 2]) }, () =>
    random.pick(disguises)(random.pick([...names, "own", ".."])),
  );
  const last = random.pick([["pay.txt"], ["pay.txt"], ["new"], ["hr", "pay.txt"], []]);
  return [start, ...middle, ...last].join(random.pick(["/", "/", "/", "/", "//", "\\"]));
}

/** Everything outside the grant, but for the log. */
function outside(folder) {
  return readdirSync(folder)
    .filter((name) => name !== "notes" && name !== ".residualauth")
    .map((name) => join(folder, name))
    .map((path) => [path, lstatSync(path).isFile() ? readFileSync(path, "utf8") : outside(path)]);
}

async function explore(seed, program) {
  const random = new Random("gate paths", seed);
  const gate = await startGate({ map: shippedMap(), resources: ["files/notes/*"], files: randomTree(random), program });
  const before = JSON.stringify(outside(gate.cwd));
  const found = { done: 0, escape: null };
  for (let step = 0; step < 800 && found.escape === null; step++) {
    const [path, other] = [randomPath(random, gate.cwd), randomPath(random, gate.cwd)];
    const call = random.pick([
      ["read_text_file", { path }],
      ["read_multiple_files", { paths: [path, other] }],
      ["list_directory", { path }],
      ["write_file", { path, content: "mine" }],
      ["edit_file", { path, edits: [{ oldText: "E", newText: "e" }] }],
      ["move_file", { source: path, destination: other }],
    ]);
    const { failed, text } = await gate.call(...call);
    found.done += Number(!failed);
    if (text.includes("SECRET") || JSON.stringify(outside(gate.cwd)) !== before) found.escape = call;
  }
  await gate.close();
  return found;
}

const seeds = Array.from({ length: Number(process.env.SEEDS ?? 3) }, (_, seed) => seed);

test.each(seeds)("nothing is read or written outside the grant, on seed %i", async (seed) => {
  const found = await explore(seed);
  expect(found.escape).toBeNull();
  expect(found.done).toBeGreaterThan(3);
});

async function firstEscape(program) {
  let found = { escape: null };
  for (let seed = 0; seed < 3 && found.escape === null; seed++) found = await explore(seed, program);
  return found.escape;
}

test("a gate that takes every missing name for a new one is caught", async () => {
  expect(
    await firstEscape(buildWithFault("services/gate/mapping/paths.js", "readdirSync(folder)", "[]")),
  ).not.toBeNull();
});

test("so is the gate of 0.1.0, which does not know a name in another Unicode form", async ({ skip }) => {
  skip(noRelease !== null, noRelease);
  expect(await firstEscape(firstRelease())).not.toBeNull();
});
