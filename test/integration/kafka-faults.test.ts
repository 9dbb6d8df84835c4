import { spawnSync } from "node:child_process";
import { rmSync, statfsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { traffic, violations } from "../support/history.ts";
import { scratch, sleep, until, workplace } from "../support/processes.ts";
import { hasJava, startRelayedBroker } from "./broker.mjs";

test("two nodes stay linearizable while a real broker's connections are cut, and its disk fills", async ({ skip }) => {
  skip(!hasJava, "it needs Java and Maven");
  const disk = scratch();
  const mounted = spawnSync("mount", ["-t", "tmpfs", "-o", "size=32m", "tmpfs", disk]).status === 0;
  skip(!mounted, "a small disk cannot be mounted here");
  onTestFinished(() => void spawnSync("umount", ["--lazy", disk]));
  const broker = await startRelayedBroker({ "log.dirs": join(disk, "data") });
  onTestFinished(broker.remove);
  const node = () => workplace({ RESIDUALAUTH_LOG: `kafka://${broker.address}/faults?partitions=1` }).serve();
  const nodes = [await node(), await node()];
  onTestFinished(() => Promise.all(nodes.map((each) => each.stop())));
  await nodes[0].call("PUT", "/v1/streams/acme", { owner: "org" });
  const { operations, bothAnswer, finish } = traffic(nodes);
  await bothAnswer();
  for (let cut = 0; cut < 10; cut++) {
    broker.cut();
    await sleep(150);
  }
  await bothAnswer();

  const { bavail, bsize } = statfsSync(disk);
  const since = operations.length;
  try {
    writeFileSync(join(disk, "ballast"), Buffer.alloc(bavail * bsize));
  } catch (error) {
    if (error.code !== "ENOSPC") throw error;
  }
  await until(() => operations.slice(since).some(({ event, result }) => event && !result));
  // Kafka stops when its only disk fails.
  await broker.kill();
  rmSync(join(disk, "ballast"));
  await broker.start();
  await bothAnswer();
  expect(violations(operations, await finish())).toEqual([]);
});
