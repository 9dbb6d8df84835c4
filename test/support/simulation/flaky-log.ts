import { sleep } from "../../../processors/concurrency.ts";
import { Log } from "../../../processors/log/port.ts";
import { ResidualAuthError } from "../../../schemas/errors.ts";

/** One process's way to the log. It may crash before or after any step, and is then gone for good. */
export class FlakyLog extends Log {
  name = "flaky";
  crashed = false;

  constructor(world) {
    super();
    this.world = world;
  }

  async hazard() {
    const { random, calm } = this.world;
    await sleep(random.between(0, 8));
    this.crashed ||= !calm && random.chance(0.004);
    if (this.crashed || (!calm && random.chance(0.02))) throw new ResidualAuthError("UNAVAILABLE", "simulated");
  }

  async append(stream, expected, records) {
    const { truth, random, planted } = this.world;
    await this.hazard();
    if (random.chance(0.1)) sleep(random.between(0, 60)).then(() => truth.append(stream, expected, records));
    const won = await truth.append(stream, expected, records);
    await this.hazard();
    return won || (planted === "a false acknowledgement" && stream === "s");
  }

  async head(stream) {
    await this.hazard();
    const head = await this.world.truth.head(stream);
    await this.hazard();
    const stale =
      this.world.planted === "a stale head" && stream === "s" && this.lastHead >= 0 && this.world.random.chance(0.5);
    this.lastHead = stale ? this.lastHead : head;
    return this.lastHead;
  }

  async *read(stream, from) {
    await this.hazard();
    for await (const batch of this.world.truth.read(stream, from)) {
      if (this.world.random.chance(0.1)) await this.hazard();
      const hides = this.world.planted === "a lost revoke";
      yield {
        ...batch,
        records: batch.records.map((record) =>
          hides && record.verdict?.ended ? { ...record, verdict: { ...record.verdict, outcome: "ignored" } } : record,
        ),
      };
    }
  }

  async waitFor(stream, seq, signal) {
    await this.world.truth.waitFor(stream, seq, signal);
    await this.hazard();
  }

  async close() {}
}
