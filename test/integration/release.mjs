// An earlier release, built once from this repository's history into a cache.
import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, mkdirSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("../..", import.meta.url));
const [firstCommit, secondCommit] = ["89e6fd5", "adaea4f"];

export const noRelease =
  spawnSync("git", ["cat-file", "-e", firstCommit], { cwd: root }).status === 0
    ? null
    : "this clone lacks the commit of 0.1.0";

/** The path of the command of 0.1.0, and of 0.2.0. */
export const firstRelease = () => built(firstCommit);
export const secondRelease = () => built(secondCommit);

function built(commit) {
  const cwd = join(process.env.XDG_CACHE_HOME ?? join(homedir(), ".cache"), "residualauth-tests", `release-${commit}`);
  if (!existsSync(join(cwd, "dist/.built"))) {
    mkdirSync(cwd, { recursive: true });
    execFileSync("tar", ["-x"], {
      cwd,
      input: execFileSync("git", ["archive", commit], { cwd: root, maxBuffer: 2 ** 28 }),
    });
    execFileSync(process.execPath, ["scripts/ready.mjs"], { cwd, stdio: "ignore" });
  }
  return join(cwd, "dist/services/cli/main.js");
}
