import { join } from "node:path";
import { expect, test } from "vitest";
import { families } from "../../projections/benchmark/episodes/families/index.ts";
import { inspectTools, launch, workplace } from "../support/processes.ts";

test("Inspect itself loads an export of every family", async () => {
  const here = workplace();
  const { out, lines } = await here.run(
    `episodes --family ${Object.keys(families)} --pairs 2 --format inspect --condition full-history,summary`,
  );
  const script =
    "import json,sys; from inspect_ai.dataset import json_dataset; print(json.dumps([[s.id, s.target, s.input[1].text] for s in json_dataset(sys.argv[1])]))";
  const loaded = await launch(join(inspectTools(), "bin/python"), ["-c", script, here.file("samples.jsonl", out)]).done;
  expect(loaded.lines[0]).toEqual(lines.map(({ id, target, input }) => [id, target, input[1].content]));
  expect([new Set(lines.map(({ id }) => id)).size, lines.filter(({ target }) => target === "ALLOW").length]).toEqual([
    8 * Object.keys(families).length,
    4 * Object.keys(families).length,
  ]);
});
