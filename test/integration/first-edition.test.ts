/** test/cases/runs-0.1.0 was made by release 0.1.0 against a scripted server, with replies that are now graded otherwise. */
import { hash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { generate } from "../../projections/benchmark/episodes/generate.ts";
import { plainEpisode } from "../../schemas/benchmark/episode.ts";
import { modelDouble } from "../support/model-double.mjs";
import { root, workplace } from "../support/processes.ts";
import { setOf } from "../support/runs.ts";
import { jsonl } from "../support/streams.ts";

const kept = (name) => readFileSync(join(root, "test/cases/runs-0.1.0", name));
const { reports, resumed, episodes } = JSON.parse(kept("expected.json"));

test("runs of 0.1.0 regrade and resume to the reports that it gave", async () => {
  const [here, server] = [workplace({ RESIDUALAUTH_LOG: "log.db" }), await modelDouble()];
  onTestFinished(server.close);
  writeFileSync(join(here.cwd, "log.db"), gunzipSync(kept("log.db.gz")));
  for (const report of reports) expect(await here.json(`regrade ${report.run}`)).toEqual(report);
  expect(await here.json(`run --resume ${resumed.run} --model-url ${server.url}`)).toEqual(resumed);
  expect(server.requests[0].messages[0].content).toMatch(/change nothing\.\n\n/);
});

test.each(Object.entries(episodes))("a seed gives the %s episodes that it gave in 0.1.0", (family, digest) => {
  expect(hash("sha256", `${jsonl([...generate(setOf(family, 24))].flat().map(plainEpisode)).trimEnd()}\n`)).toBe(
    digest,
  );
});
