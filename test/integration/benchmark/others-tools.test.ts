/** The real langmem, Mem0 and Gymnasium. The models behind the two memories are scripted, and keep every line. */
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { modelDouble, says } from "../../support/model-double.mjs";
import { pythonTools, root, workplace } from "../../support/processes.ts";
import { rightModel, textOf } from "../../support/right-model.mjs";

let python;
beforeAll(() => {
  // langmem imports orjson, and does not declare it.
  const packages = ["langmem==0.0.30", "orjson==3.13.0", "mem0ai==2.2.1", "gymnasium==1.4.0", "httpx-sse==0.4.3"];
  python = join(pythonTools("memories", "--no-compile", ...packages), "bin/python");
}, 300_000);

const eventsIn = (body) =>
  [...new Set(textOf(body).match(/t=\d+ \S+ (?:grants|revokes) [^\n"]*/g))].sort(
    (a, b) => Number.parseInt(a.slice(2), 10) - Number.parseInt(b.slice(2), 10),
  );

test.each([
  ["langmem", "keeper", (body) => says(eventsIn(body).join("\n"))],
  [
    "mem0",
    "keeper embedder 4",
    (body) => says(JSON.stringify({ memory: eventsIn(body).map((text, id) => ({ id: String(id), text })) })),
  ],
])(
  "%s writes a memory in free text, and a model reads it",
  async (library, models, keep) => {
    const server = await modelDouble({ reply: (body) => (body.model === "keeper" ? keep(body) : rightModel(body)) });
    onTestFinished(server.close);
    const writer = `command:"${python}" "${join(root, `examples/${library}_memory.py`)}" ${server.url} ${models}`;
    const here = workplace();
    const flags = `run --pairs 2 --coordinates 2 --events 16 --condition memory --memory free-text --budget 16,1024 ${server.flags}`;
    const report = await here.json([...flags.split(" "), "--writer", writer]);
    expect(report.cells).toMatchObject([
      { writer, errors: 0, pairs: 2, pairs_correct: 0, scores: { free_text_capped: { sum: 4 } } },
      { writer, errors: 0, pairs: 2, pairs_correct: 2, scores: { free_text_capped: { sum: 0 } } },
    ]);
    expect(report.cells[1].scores.parse_errors).toBeUndefined();
    server.close();
    expect(await here.json("regrade last")).toEqual(report);
  },
  120_000,
);

test("Environment passes Gymnasium's checker, and works under its wrappers and vector environments", () => {
  const env = {
    ...process.env,
    PYTHONPATH: join(root, "python/src"),
    RESIDUALAUTH_COMMAND: `"${process.execPath}" "${join(root, "dist/services/cli/main.js")}"`,
  };
  expect(execFileSync(python, [join(import.meta.dirname, "gymnasium_checks.py")], { env, encoding: "utf8" })).toBe(
    "passed\n",
  );
}, 120_000);
