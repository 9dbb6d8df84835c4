import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Random } from "../../projections/benchmark/random.ts";
import { open } from "../../services/library/index.ts";
import { traffic, violations } from "../support/history.ts";
import { freePort, launch, root, scratch, sleep, workplace } from "../support/processes.ts";
import { grant, jsonl, mayEdit, status } from "../support/streams.ts";

test("200 kills during writes lose nothing that was acknowledged, and leave no part of a batch", async () => {
  const [path, random, acknowledged] = [join(scratch(), "log.db"), new Random("kills"), []];
  const script = `import { writeSync } from "node:fs";
    import { open } from "residualauth";
    const stream = await (await open(process.argv[1])).create("s", { owner: "org" });
    for (let n = 0; n < 5000; n++) {
      const text = process.argv[2] + "." + n;
      const [{ seq }] = await stream.append([0, 1, 2].map(() => ({ type: "status", text })));
      writeSync(1, JSON.stringify([seq, text]) + "\\n");
    }`;
  const lane = async (name) => {
    for (let round = 0; round < 100; round++) {
      const writer = launch(process.execPath, ["--input-type=module", "-e", script, path, `${name}${round}`], {
        cwd: root,
      });
      await Promise.race([once(writer.child.stdout, "data"), writer.done]);
      await sleep(random.between(0, 6));
      const { code, err, lines } = await writer.stop();
      expect([code, err]).toEqual([null, ""]);
      acknowledged.push(...lines);
    }
  };
  await Promise.all([lane("a"), lane("b")]);
  const texts = (await workplace().run(`export --stream s --log ${path}`)).lines.slice(1).map(({ text }) => text);
  expect(acknowledged.filter(([seq, text]) => texts[seq - 1] !== text)).toEqual([]);
  expect([texts.every((text, index) => text === texts[index - (index % 3)]), new Set(texts).size * 3]).toEqual([
    true,
    texts.length,
  ]);
});

test("two nodes on one file stay linearizable while they are killed", async () => {
  const here = workplace();
  const flags = [`--port ${await freePort()}`, `--port ${await freePort()}`];
  const nodes = [await here.serve(flags[0]), await here.serve(flags[1])];
  onTestFinished(() => Promise.all(nodes.map((node) => node.stop())));
  await nodes[0].call("PUT", "/v1/streams/acme", { owner: "org" });
  const { operations, bothAnswer, finish } = traffic(nodes);
  for (const node of [0, 1]) {
    await bothAnswer();
    await nodes[node].stop();
    nodes[node] = await here.serve(flags[node]);
  }
  await bothAnswer();
  expect(violations(operations, await finish())).toEqual([]);
});

test("on a full disk an append fails and changes nothing, and all goes on once there is room", async ({ skip }) => {
  const folder = scratch();
  skip(
    spawnSync("mount", ["-t", "tmpfs", "-o", "size=3m", "tmpfs", folder]).status !== 0,
    "a small disk cannot be mounted here",
  );
  onTestFinished(() => void spawnSync("umount", ["--lazy", folder]));
  writeFileSync(join(folder, "ballast"), Buffer.alloc(2 << 20));
  const log = await open(join(folder, "log.db"));
  const stream = await log.create("s", { owner: "org" });
  let [written, failure] = [0, null];
  while (failure === null && written < 1_000) {
    await stream.append([grant(`g${written}`, "org", `p${written}`), status("x".repeat(16_000))]).then(
      () => written++,
      (error) => (failure = error),
    );
  }
  expect([failure.code, failure.message]).toEqual(["UNAVAILABLE", expect.stringMatching(/log\.db cannot be used/)]);
  expect(
    (await stream.checks([mayEdit(`p${written - 1}`), mayEdit(`p${written}`)])).map(({ allowed }) => allowed),
  ).toEqual([true, false]);
  rmSync(join(folder, "ballast"));
  expect((await stream.apply(status())).seq).toBe(2 * written + 1);
  await log.close();
  expect(await workplace().json(`verify --stream s --log ${join(folder, "log.db")}`)).toMatchObject({
    valid: true,
    seq: 2 * written + 1,
  });
});

const many = (count, make) => Array.from({ length: count }, (_, n) => make(n));
const policy = (fields) => jsonl([{ type: "policy", owner: "org", ...fields }]);
const ingest = "ingest - --stream s";

test.each([
  ["an identifier", ingest, /at most 256/, policy({ owner: "x".repeat(257) })],
  ["a line", ingest, /1,048,576/, " ".repeat(100) + "{".repeat(1 << 20)],
  ["a line with no end", ingest, /1,048,576/, `{"a":"${"x".repeat(200 << 20)}`],
  ["nesting", ingest, /line 2/, `${policy()}{"type":"status","text":${"[".repeat(400_000)}${"]".repeat(400_000)}}`],
  ["a policy's depth", ingest, /at most 256/, policy({ max_depth: 257 })],
  [
    "a policy's actions",
    ingest,
    /at most 1,000/,
    policy({ actions: Object.fromEntries(many(1_001, (n) => [`a${n}`, "View"])) }),
  ],
  ["a stream's name", `create --owner o --stream ${"s".repeat(129)}`, /up to 128/],
  ["coordinates", "episodes --coordinates 17", /from 1 to 16/],
  ["a history", "episodes --events 20001", /to 20,?000/],
  ["pairs", "run --agent exact --pairs 1000001", /to 1000000/],
  [
    "cells",
    `run --agent exact --condition summary --budget ${many(501, (n) => n + 16)} --enforcement hard,advisory`,
    /at most 1,000 cells/,
  ],
  ["a count", "theory count --principals 401", /up to 400/],
  ["an enumeration", "theory verify --regime cascading --principals 5", /5,000,000/],
  ["a word", `theory run ${"use(1);".repeat(2_001)}`, /at most 2000/],
  ["an audit", "audit -", /at most 2,000/, policy() + jsonl(many(2_001, (n) => grant(`g${n}`, "org", "agent")))],
])(
  "just past the limit on %s, the refusal is clear, in a small heap and a short time",
  async (_limit, command, message, input) => {
    const running = workplace({ NODE_OPTIONS: "--max-old-space-size=128" }).start(command, { input });
    const cap = setTimeout(() => running.stop(), 30_000);
    const { code, err } = await running.done.finally(() => clearTimeout(cap));
    expect([code, err]).toEqual([2, expect.stringMatching(message)]);
  },
);

test("just past the limits on a closure and a certificate, too", async () => {
  const here = workplace({ NODE_OPTIONS: "--max-old-space-size=512" });
  await here.run(ingest, {
    input:
      policy() +
      jsonl(
        many(1_001, (n) => [
          grant(`a${n}`, "org", `p${n}`),
          grant(`b${n}`, `p${n}`, "hub"),
          grant(`c${n}`, "hub", `p${n}`),
        ]).flat(),
      ),
  });
  expect((await here.run("show graph --closure --stream s")).err).toMatch(/more than 1,000,000 pairs/);
  await here.run("ingest - --stream t", {
    input: policy() + jsonl(many(50_001, (n) => grant(`g${n}`, "org", `p${n}`))),
  });
  expect((await here.run("check --stream t p1 edit_doc docs/plan --nonce n")).err).toMatch(/at most 50,000 edges/);
});
