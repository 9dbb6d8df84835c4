import type { ProcessorOptions } from "../../../processors/ledger/kafka-topics/processor.ts";
import type { OutcomeRows } from "../../../processors/ledger/kafka-topics/publisher.ts";
import { copyStream } from "../../../processors/log/copy.ts";
import type { KafkaLog } from "../../../processors/log/kafka/log.ts";
import { openLog, schemeOf } from "../../../processors/log/open.ts";
import { publishedSchemas } from "../../../schemas/avro/published.ts";
import { lookUp } from "../../../schemas/did-you-mean.ts";
import { badInput, messageOf, printable } from "../../../schemas/errors.ts";
import { requestStream } from "../../../schemas/ledger/requests.ts";
import { count } from "../../../schemas/limits.ts";
import { tokenStreams } from "../../../schemas/tokens.ts";
import type { Connected } from "../../library/connect.ts";
import { type Exit, type Globals, untilStopped, withLog } from "../context.ts";
import { note, Progress, print } from "../output.ts";

/** Small streams go side by side, and share the target's commits. */
const streamsAtOnce = 16;
const reminderMs = 10_000;
/** Whatever a processor has not finished by then, the next one reads again. */
const stopGraceMs = 15_000;

export async function copy(flags: Globals & { stream?: string[] }, fromUrl: string, toUrl: string): Exit {
  const from = await openLog(fromUrl, { mustExist: true });
  try {
    const to = await openLog(toUrl);
    try {
      // Left behind, a withdrawn token would work again on the copy.
      const withdrawn = flags.stream && (await from.head(tokenStreams.withdrawn)) >= 0 ? [tokenStreams.withdrawn] : [];
      const requests: string[] = [];
      for (const name of flags.stream?.map(requestStream) ?? []) if ((await from.head(name)) >= 0) requests.push(name);
      const names = [
        ...new Set([
          ...(flags.stream ?? (await from.streams()).map(({ stream }) => stream)),
          ...withdrawn,
          ...requests,
        ]),
      ];
      const progress = new Progress("records copied");
      let records = 0;
      const onCopied = (more: number): void => {
        records += more;
        progress.update(records);
      };
      for (let start = 0; start < names.length; start += streamsAtOnce) {
        const copied = await Promise.all(
          names.slice(start, start + streamsAtOnce).map((stream) => copyStream(from, to, stream, onCopied)),
        );
        if (flags.json) await print(copied.map((row) => JSON.stringify(row)));
      }
      progress.end();
      if (!flags.json)
        await print(`Copied ${count(records)} records of ${count(names.length)} streams. Every digest matches.`);
      return 0;
    } finally {
      await to.close();
    }
  } finally {
    await from.close();
  }
}

export async function processCommands(
  outcomeRows: OutcomeRows,
  flags: Globals & { registry?: string; metricsPort?: number; metricsHost?: string },
): Exit {
  if (schemeOf(flags.log) !== "kafka" || /[?&]serve=/.test(flags.log))
    throw badInput('"process" needs a kafka:// log, with all its partitions.');
  const { metricsPort, metricsHost } = flags;
  if (metricsHost !== undefined && metricsPort === undefined)
    throw badInput("--metrics-host has no effect without --metrics-port.");
  const [{ holdUps, publicHoldUps, TopicProcessor }, { ProcessorMetrics }, { serveMetrics }, { Registry }] =
    await Promise.all([
      import("../../../processors/ledger/kafka-topics/processor.ts"),
      import("../../metrics/processor.ts"),
      import("../../metrics/endpoint.ts"),
      import("prom-client"),
    ]);
  const [registry, signal] = [new Registry(), untilStopped(stopGraceMs)];
  const metrics = new ProcessorMetrics(registry);
  const options: ProcessorOptions = {
    registry: flags.registry,
    outcomeRows,
    onReady: () => note("processing"),
    onCommand(report) {
      metrics.command(report);
      const { result, partition, offset, cause } = report;
      if (cause !== undefined)
        note(printable(`Command at partition ${partition} offset ${offset}, ${result}: ${cause}`));
    },
    onError: (error) => note(`Trying again after: ${messageOf(error)}`),
  };
  const work = async ({ backend, log }: Connected): Promise<void> => {
    const processor = new TopicProcessor(log as KafkaLog, backend, options);
    const notReady = (): string[] => Object.entries(processor.status()).flatMap((entry) => publicHoldUps(...entry));
    metrics.watch(processor);
    const endpoint =
      metricsPort === undefined
        ? null
        : await serveMetrics(registry, metricsPort, metricsHost ?? "127.0.0.1", notReady);
    if (endpoint) note(`metrics on ${endpoint.url}`);
    // A hold-up that throws nothing, as an open transaction, is also told where no one asks for readiness.
    const reminder = setInterval(() => {
      for (const reason of Object.values(processor.status()).flatMap(holdUps)) note(`Held up: ${reason}`);
    }, reminderMs);
    try {
      await processor.run(signal);
    } finally {
      clearInterval(reminder);
      endpoint?.close();
    }
  };
  await withLog(flags, work, { create: true });
  return 0;
}

export async function schema(flags: Globals, name: string): Exit {
  await print(JSON.stringify(lookUp(publishedSchemas, name, "schema"), null, flags.json ? 0 : 2));
  return 0;
}
