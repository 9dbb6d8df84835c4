// npm run bench [-- NAME…]   Each part runs in a process of its own, and prints its rows as it goes.
import { spawnSync } from "node:child_process";
import { cpus, totalmem } from "node:os";
import { fileURLToPath } from "node:url";

const parts = [
  "ledger",
  "peers",
  "terms",
  "traffic",
  "tasks",
  "files",
  "service",
  "stopping",
  "tokens",
  "gate",
  "harness",
  "episodes",
  "environment",
  "compare",
  "theory",
  "postgres",
  "floods",
  "kafka",
];
// Node 20 crashes when it deoptimises an inlined call into Cedar's WebAssembly.
const flags = ["--expose-gc", "--max-old-space-size=8192", "--no-turbo-inline-js-wasm-calls"];
const chosen = process.argv.length > 2 ? process.argv.slice(2) : parts;
console.log(
  `${cpus().length} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}\n`,
);
console.log("| measure | result | target | met | from |\n| --- | --- | --- | --- | --- |");
for (const part of chosen) {
  if (!parts.includes(part)) throw new Error(`The parts are: ${parts.join(", ")}`);
  const file = fileURLToPath(new URL(`${part}.mjs`, import.meta.url));
  if (spawnSync(process.execPath, [...flags, file], { stdio: "inherit" }).status !== 0) process.exitCode = 1;
}
