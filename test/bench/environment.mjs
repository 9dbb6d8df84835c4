import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { noRelease, secondRelease } from "../integration/release.mjs";
import { atLeast, figure, main, row } from "./measure.mjs";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const tools = execFileSync("bash", [here("../../scripts/python-environment.sh")], { encoding: "utf8" }).trim();

/** Each release's own Python package, with its own command. Half as many episodes again warm it up first. */
function rate(command, ...args) {
  const env = {
    ...process.env,
    PYTHONPATH: join(command, "../../../../python/src"),
    RESIDUALAUTH_COMMAND: `"${process.execPath}" "${command}"`,
  };
  return Number(execFileSync(join(tools, "bin/python"), [here("environment.py"), ...args.map(String)], { env }));
}

for (const [condition, what, episodes, oldEpisodes] of [
  ["full-history", "with no memory", 8_192, 2_048],
  ["memory", "with a memory", 1_024, 256],
]) {
  const old = noRelease ? null : rate(secondRelease(), condition, oldEpisodes, 1);
  for (const [size, how] of [
    [1, "one by one"],
    [64, "in batches of 64"],
  ]) {
    const now = rate(main, condition, episodes, size);
    row(
      `Training episodes for each CPU second ${what}, ${how}, over 0.2.0's`,
      old && now / old,
      atLeast(10),
      `${figure(now)} and ${old === null ? noRelease : figure(old)} of crossed`,
    );
  }
}
