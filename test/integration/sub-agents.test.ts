/** The example in each language. The Python package is installed as a user would, into an empty environment. */
import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { adminToken, launch, root, scratch, workplace } from "../support/processes.ts";

const story = `researcher is working; 9 calls are left for both
writer is working; 8 calls are left for both
researcher stopped: CASCADE_REVOKED
writer stopped: CASCADE_REVOKED
`;
let env;
beforeAll(async () => {
  env = { RESIDUALAUTH_LOG: (await workplace().serve()).url, RESIDUALAUTH_ADMIN_TOKEN: adminToken };
});

async function run(cwd, program, ...args) {
  const { code, out, err } = await launch(program, args, { cwd, env }).done;
  expect(code, err).toBe(0);
  return out;
}

test("in JavaScript, both sub-agents stop", async () => {
  expect(await run(root, process.execPath, "examples/sub-agents.mjs")).toBe(story);
});

const sources = {
  async "a built wheel"(cwd) {
    await run(cwd, "env/bin/pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", "wheels", "./clone/python");
    return join("wheels", readdirSync(join(cwd, "wheels"))[0]);
  },
  async "a git URL"(cwd) {
    const author = ["-c", "user.name=test", "-c", "user.email=test@example.com"];
    for (const words of ["init -q", "add python", "commit -q -m package"])
      await run(join(cwd, "clone"), "git", ...author, ...words.split(" "));
    return `git+file://${cwd}/clone#subdirectory=python`;
  },
};

test.for(Object.keys(sources))("in Python, installed from %s, both sub-agents stop", async (source) => {
  const cwd = scratch();
  cpSync(join(root, "python"), join(cwd, "clone/python"), { recursive: true });
  await run(cwd, "python3", "-m", "venv", "env");
  await run(cwd, "env/bin/pip", "install", "--quiet", await sources[source](cwd));
  expect(await run(cwd, "env/bin/python", join(root, "examples/sub_agents.py"))).toBe(story);
  expect(await run(cwd, "env/bin/pip", "show", "--files", "residualauth")).toContain("residualauth/py.typed");
});
