/** The records of runs, so that `run`, `report` and `worker` work through a service. No ledger stream is reached here. */
import { z } from "zod";
import { isRunStream } from "../../../processors/benchmark/stream-names.ts";
import { runRecordSchemas } from "../../../schemas/benchmark/run-records.ts";
import { whole } from "../../../schemas/ledger/fields.ts";
import { limits } from "../../../schemas/limits.ts";
import { parse } from "../../../schemas/parse.ts";
import { queryOf, type Route } from "../route.ts";

const { plan, ready, claim, outcome, retry, exchange } = runRecordSchemas;
const records = z.array(z.discriminatedUnion("kind", [plan, ready, claim, outcome, retry, exchange]));
const name = z.string().refine(isRunStream, "must be one of a run's streams");
const query = z.object({ name, from: whole.optional() });
const body = z.strictObject({ name, expected_seq: z.int().min(-1), records: records.min(1).max(limits.batchEvents) });

export const recordRoutes: Route[] = [
  {
    method: "GET",
    path: "/v1/records",
    summary: "The head of one of a run's streams and, with `from`, some of its records.",
    roles: [],
    query,
    response: z.object({ head: z.int(), records }),
    async handle(call) {
      const { log } = call.service.authority;
      const { name: stream, from } = parse(query, queryOf(call, query), "this request");
      const [head, found] = [await log.head(stream), [] as unknown[]];
      let batches = 0;
      for await (const batch of from === undefined ? [] : log.read(stream, from)) {
        found.push(...batch.records);
        batches++;
        if (found.length >= 32 || batches === 8) break;
      }
      return { head, records: found };
    },
  },
  {
    method: "POST",
    path: "/v1/records",
    summary: "Append to one of a run's streams, if its head is the expected one.",
    roles: [],
    body,
    response: z.object({ appended: z.boolean() }),
    async handle(call) {
      const batch = parse(body, call.body, "this request");
      return { appended: await call.service.authority.log.append(batch.name, batch.expected_seq, batch.records) };
    },
  },
];
