import { EventSourceParserStream } from "eventsource-parser/stream";
import { expect, onTestFinished, test } from "vitest";
import { modelDouble, obedient } from "../../support/model-double.mjs";
import { freePort, until, workplace } from "../../support/processes.ts";

async function* messagesOf(response) {
  for await (const { id, data } of response.body
    .pipeThrough(new TextDecoderStream())
    .pipeThrough(new EventSourceParserStream()))
    yield { id, ...JSON.parse(data) };
}

async function take(messages, count) {
  const taken = [];
  while (taken.length < count) taken.push((await messages.next()).value);
  return taken;
}

test("a subscriber catches up on a run's outcomes, follows the rest and resumes; the metrics count its pairs", async () => {
  let release;
  const released = new Promise((resolve) => {
    release = resolve;
  });
  // The two episodes of the second set wait, so that the first set's are old news when the subscriber comes.
  const reply = async (body) => {
    if (/t=16 /.test(JSON.stringify(body))) await released;
    return obedient(body);
  };
  const [server, here, port] = [await modelDouble({ reply }), workplace(), await freePort()];
  onTestFinished(server.close);
  const service = await here.serve();
  const running = here.start(
    `run --pairs 1 --coordinates 1 --events 8,16 --condition memory --skip-preflight --metrics-port ${port} ${server.flags}`,
  );
  const run = await until(() => /run (run-\S+)/.exec(running.err)?.[1]);
  const metrics = await until(async () => {
    const text = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
    return /score="answer",state="scored"\} 1/.test(text) && text;
  });
  expect(metrics).toMatch(/score="answer",state="right"\} 0/);
  expect(metrics).toMatch(/memory="dsl-records",score="memory_valid",state="right"\} 1/);

  const path = `/v1/runs/${run}/channel`;
  const messages = messagesOf(await service.call("GET", path));
  const old = await take(messages, 2);
  release();
  const all = [...old, ...(await take(messages, 2))];
  await messages.return();
  expect(all.map(({ events }) => events)).toEqual([8, 8, 16, 16]);
  expect(all.map(({ episode }) => episode).sort()).toEqual([0, 1, 2, 3]);
  expect(all[0]).toMatchObject({
    id: all[0].cursor,
    run,
    agent: "model:m",
    proposal: "deny",
    scores: { memory_valid: 1 },
  });

  const resumed = messagesOf(await service.call("GET", `${path}?after=${all[0].id}`));
  expect(await take(resumed, 3)).toEqual(all.slice(1));
  await resumed.return();
  for (const bad of ["999", "x"]) expect((await service.call("GET", `${path}?after=${bad}`)).status).toBe(400);
  await running.done;
});
