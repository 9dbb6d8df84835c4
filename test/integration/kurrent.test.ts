import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { openLog } from "../../processors/log/open.ts";
import { open } from "../../services/library/index.ts";
import { logContract } from "../processors/log/contract.ts";
import { modelDouble, obedient } from "../support/model-double.mjs";
import { freePort, until, workplace } from "../support/processes.ts";
import { grant, mayEdit, revoke, status } from "../support/streams.ts";
import { hasDocker } from "./broker.mjs";
import { kurrentDouble } from "./kurrent-double/cluster.ts";

const port = await freePort();
const url = (prefix) => `kurrentdb://127.0.0.1:${port}/${prefix}?tls=false&maxDiscoverAttempts=2`;
let server;

beforeAll(async () => {
  if (!hasDocker) {
    server = await kurrentDouble({ port });
    return;
  }
  const { GenericContainer, Wait } = await import("testcontainers");
  const image = new GenericContainer("kurrentplatform/kurrentdb:25.1").withEnvironment({ KURRENTDB_INSECURE: "true" });
  server = await image
    .withExposedPorts({ container: 2113, host: port })
    .withWaitStrategy(Wait.forHealthCheck())
    .start();
});
afterAll(() => server?.stop());

logContract(hasDocker ? "KurrentDB" : "the real KurrentDB client and a double of its server", () =>
  openLog(url("contract")),
);

test.skipIf(hasDocker)(
  "with the server down checks fail closed; then a subscription reconnects, and all reads asked for the leader",
  async () => {
    const [reader, writer] = [await open(url("down")), await open(url("down"))];
    const stream = await reader.create("s", { owner: "org" });
    await stream.apply(grant("g", "org", "agent"));
    const next = stream.subscribe({ after: 1 })[Symbol.asyncIterator]().next();
    await stream.check(mayEdit("agent"));
    await stream.check(mayEdit("agent"));
    server.stop();
    await expect(stream.check(mayEdit("agent"))).rejects.toMatchObject({ code: "UNAVAILABLE" });
    await server.start();
    await until(() =>
      writer
        .stream("s")
        .apply({ ...revoke("g"), id: "once" })
        .catch(() => null),
    );
    expect([(await next).value.type, server.readsNotOfLeader]).toEqual(["revoke", 0]);
    await Promise.all([reader.close(), writer.close()]);
  },
);

test.skipIf(hasDocker)("a stream that has lost an event is refused", async () => {
  const [first, second] = [await open(url("cut")), await open(url("cut"))];
  await (await first.create("s", { owner: "org" })).append([grant("g", "org", "agent"), revoke("g"), status()]);
  server.streams.get("cut-s")[2] = undefined;
  await expect(second.stream("s").check(mayEdit("agent"))).rejects.toThrow(/has lost records/);
  await Promise.all([first.close(), second.close()]);
});

test("workers share a run through a persistent subscription, and a dead one's jobs go to another", async () => {
  const model = await modelDouble({
    reply: (body, _response, { headers }) => (headers.authorization ? undefined : obedient(body)),
  });
  onTestFinished(model.close);
  const here = workplace({ RESIDUALAUTH_LOG: url("workers") });
  const running = here.start(`run --pairs 8 --concurrency 0 --json --skip-preflight ${model.flags}`);
  await until(() => running.err.includes("run run-"));
  const doomed = here.start(`worker --run last --concurrency 2 --model-url ${model.url}`, {
    env: { RESIDUALAUTH_MODEL_KEY: "doomed" },
  });
  await until(() => model.requests.length === 2);
  await doomed.stop();
  expect((await here.run("worker --run last")).code).toBe(0);
  expect([(await running.done).lines[0].cells[0].episodes, model.requests.length]).toEqual([16, 18]);
});
