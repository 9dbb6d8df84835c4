/** The layout holds: imports go one way, and the ledger runs without the benchmark. */
import { appendFileSync, cpSync, existsSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { pages } from "../support/pages.ts";
import { launch, main, root, scratch, workplace } from "../support/processes.ts";

const layers = ["schemas", "projections", "processors", "services"];

test("dependency-cruiser catches a planted import of the benchmark, one upwards, and two folders in a cycle", async () => {
  const cwd = scratch();
  for (const name of [...layers, ".dependency-cruiser.cjs", "tsconfig.json", "package.json"])
    cpSync(join(root, name), join(cwd, name), { recursive: true });
  symlinkSync(join(root, "node_modules"), join(cwd, "node_modules"));
  for (const [file, target] of [
    ["projections/ledger/digest.ts", "../benchmark/random.ts"],
    ["schemas/did-you-mean.ts", "../services/version.ts"],
    ["processors/ledger/projection/damage.ts", "../authority/reissue.ts"],
  ])
    appendFileSync(join(cwd, file), `import "${target}";\n`);
  const { code, out } = await launch(join(root, "node_modules/.bin/depcruise"), layers, { cwd }).done;
  expect(code).not.toBe(0);
  expect(out).toMatch(/ledger-leaves-the-benchmark-unread: projections\/ledger\/digest/);
  expect(out).toMatch(/schemas-imports-downwards: schemas\/did-you-mean/);
  expect(out).toMatch(/no-folder-cycle: processors\/ledger\/(projection|authority)/);
});

const here = workplace();
const hooks = here.file(
  "hooks.mjs",
  `import { appendFileSync } from "node:fs";
  export const load = (url, context, next) => (appendFileSync(process.env.LOADED, url + "\\n"), next(url, context));`,
);
const register = here.file("register.mjs", `import { register } from "node:module"; register("file://${hooks}");`);

async function benchmarkFilesOf(args) {
  const env = { LOADED: here.file("loaded.txt", ""), RESIDUALAUTH_LOG: here.log };
  const { code, err } = await launch(process.execPath, ["--import", register, ...args], { cwd: root, env }).done;
  const files = readFileSync(env.LOADED, "utf8").match(/(?<=\/dist\/)(schemas|projections|processors|services)\/.*/g);
  expect([code < 2, files.length > 20], err).toEqual([true, true]);
  return files.filter((file) => /\/(benchmark|theory)\//.test(file)).sort();
}

test.each(["residualauth", "residualauth/client"])("importing %s loads no file of the benchmark", async (name) => {
  expect(await benchmarkFilesOf(["--input-type=module", "-e", `import "${name}"`])).toEqual([]);
});

test("check and gate load only the benchmark's rows of the table of commands, while a run loads much more", async () => {
  await here.run("create --stream s --owner org");
  const map = here.file("map.json", JSON.stringify({ version: 1, tools: { echo: { action: "View", resource: "a" } } }));
  const server = [process.execPath, join(root, "test/support/echo-server.mjs")];
  const joins = ["services/cli/benchmark/run-commands.js", "services/cli/benchmark/theory-commands.js"];
  expect(await benchmarkFilesOf([main, ..."check --stream s ann View a".split(" ")])).toEqual(joins);
  const gate = ["gate", "--stream", "s", "--principal", "ann", "--map", map, "--", ...server];
  expect(await benchmarkFilesOf([main, ...gate])).toEqual(joins);
  expect((await benchmarkFilesOf([main, ..."run --agent exact --pairs 1".split(" ")])).length).toBeGreaterThan(20);
});

test("every path of the source that a page names exists", () => {
  const pathsIn = (text) => text.match(/(?<=`)(schemas|projections|processors|services|test)\/[^`]+/g) ?? [];
  const contributing = readFileSync(join(root, "CONTRIBUTING.md"), "utf8");
  for (const text of [pages.get("docs/architecture.md"), contributing]) expect(pathsIn(text).length).toBeGreaterThan(5);
  const paths = [...pages.values(), contributing].flatMap(pathsIn);
  expect(paths.filter((path) => !existsSync(join(root, path)))).toEqual([]);
});
