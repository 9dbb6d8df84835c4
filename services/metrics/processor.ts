import { Counter, Gauge, type Registry } from "prom-client";
import { type CommandReport, commandResults } from "../../processors/ledger/kafka-topics/commands.ts";
import { holdUps, type TopicProcessor } from "../../processors/ledger/kafka-topics/processor.ts";
import type { ReaderStatus } from "../../processors/log/kafka/group-reader.ts";

/** The stream processor's metrics. `topic` is `commands`, or `log` for what is waiting to be published. */
export class ProcessorMetrics {
  private readonly registers: Registry[];
  private readonly commands: Counter<"result">;

  constructor(registry: Registry) {
    this.registers = [registry];
    this.commands = new Counter({
      name: "residualauth_commands_total",
      help: "Offsets of the commands topic, by what came of them.",
      labelNames: ["result"],
      registers: this.registers,
    });
    for (const result of commandResults) this.commands.inc({ result }, 0);
    new Gauge({
      name: "residualauth_processor_uptime_seconds",
      help: "How long ago the counters began at 0.",
      registers: this.registers,
      collect() {
        this.set(process.uptime());
      },
    });
  }

  command({ result, offsets }: CommandReport): void {
    this.commands.inc({ result }, offsets);
  }

  watch(processor: TopicProcessor): void {
    const gauge = (name: string, help: string, read: (status: ReaderStatus) => number): Gauge =>
      new Gauge({
        name: `residualauth_processor_${name}`,
        help,
        labelNames: ["topic"],
        registers: this.registers,
        collect() {
          for (const [topic, status] of Object.entries(processor.status())) this.set({ topic }, read(status));
        },
      });
    gauge("held_up", "1 while records are held up, and the processor is not ready.", (status) =>
      Number(holdUps(status).length > 0),
    );
    gauge(
      "delay_seconds",
      "Everything that the topic held this long ago has been handled.",
      ({ silenceMs, partitions }) => Math.max(silenceMs, ...partitions.map(({ delayMs }) => delayMs)) / 1000,
    );
    gauge("waiting_records", "Offsets seen and not yet handled.", ({ partitions }) =>
      partitions.reduce((sum, { waiting }) => sum + waiting, 0),
    );
  }
}
