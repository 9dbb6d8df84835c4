// Adds up the steps of .ci/run. A step that failed without a failing test counts as one failure.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

/** pytest's JUnit report, in the shape of vitest's. */
function junitCounts(xml) {
  const count = (name) => Number(new RegExp(`<testsuite [^>]*\\b${name}="(\\d+)"`).exec(xml)?.[1] ?? 0);
  const [numFailedTests, numPendingTests] = [count("failures") + count("errors"), count("skipped")];
  return { numPassedTests: count("tests") - numFailedTests - numPendingTests, numFailedTests, numPendingTests };
}

function countsOf(step, ok) {
  if (existsSync(`${step}.json`)) return JSON.parse(readFileSync(`${step}.json`, "utf8"));
  if (existsSync(`${step}.xml`)) return junitCounts(readFileSync(`${step}.xml`, "utf8"));
  return { numPassedTests: Number(ok) };
}

const folder = process.argv[2];
let [passed, failed, skipped] = [0, 0, 0];
for (const file of readdirSync(folder).filter((name) => name.endsWith(".exit"))) {
  const ok = readFileSync(join(folder, file), "utf8").trim() === "0";
  const tests = countsOf(join(folder, file.replace(/\.exit$/, "")), ok);
  passed += tests.numPassedTests;
  failed += Math.max(tests.numFailedTests ?? 0, Number(!ok));
  skipped += tests.numPendingTests ?? 0;
}
console.log(`${passed} passed, ${failed} failed${skipped > 0 ? `, ${skipped} skipped` : ""}`);
process.exitCode = failed > 0 ? 1 : 0;
