/** Runs as the console reads them. They belong to no one stream, so an auditor needs a token for all. */

import { z } from "zod";
import { type EpisodeDetail, episodeDetail } from "../../../processors/benchmark/runs/episode-detail.ts";
import { outcomeChannel } from "../../../processors/benchmark/runs/outcome-channel.ts";
import { Run } from "../../../processors/benchmark/runs/run.ts";
import { RunCache } from "../../../processors/benchmark/runs/run-cache.ts";
import { listRuns } from "../../../processors/benchmark/stream-names.ts";
import { whole } from "../../../schemas/ledger/fields.ts";
import { parse } from "../../../schemas/parse.ts";
import { everyStream, forbidden } from "../../identity/caller.ts";
import { sendEvents } from "../event-stream.ts";
import { queryOf, type Route, type RouteCall } from "../route.ts";
import { ReportRunner } from "./report-runner.ts";

const listQuery = z.object({ cell: whole, failed: z.boolean().optional(), after: whole.optional() });
const channelQuery = z.object({ after: whole.optional().describe("A cursor. The Last-Event-ID header overrides it.") });
const oneQuery = z.object({ cell: whole, episode: whole });

export function runRoutes(): Route[] {
  const runs = new RunCache();
  const reports = new ReportRunner();
  const route = (
    path: string,
    summary: string,
    query: z.ZodObject | undefined,
    handle: (call: RouteCall, run: string) => unknown,
  ): Route => ({
    method: "GET",
    path: `/v1/runs${path}`,
    summary,
    roles: ["auditor"],
    query,
    response: z.record(z.string(), z.unknown()),
    handle(call) {
      if (!call.caller.streams.includes(everyStream))
        throw forbidden("Runs need an auditor's token for every stream (--stream '*').");
      return handle(call, (call.request.params as { run?: string }).run ?? "");
    },
  });
  return [
    route("", "List the runs, oldest first.", undefined, async ({ service }) => ({
      runs: await listRuns(service.authority.log),
    })),
    route("/:run", "A run's report, as far as it has come.", undefined, async ({ service }, id) =>
      reports.reportOf((await runs.get(service.authority.log, id)).run),
    ),
    route(
      "/:run/outcomes",
      "A page of one cell's outcomes, or of those that were not correct.",
      listQuery,
      async (call, id) => {
        const { cell, failed = false, after = 0 } = parse(listQuery, queryOf(call, listQuery), "this request");
        return (await runs.get(call.service.authority.log, id)).outcomes(cell, failed, after);
      },
    ),
    route(
      "/:run/episode",
      "One episode in one cell, with its requests, replies and memories.",
      oneQuery,
      async (call, id): Promise<EpisodeDetail> => {
        const { cell, episode } = parse(oneQuery, queryOf(call, oneQuery), "this request");
        const indexed = await runs.get(call.service.authority.log, id);
        return episodeDetail(indexed.run, await indexed.outcome(cell, episode));
      },
    ),
    {
      ...route(
        "/:run/channel",
        "Catch up on a run's outcomes, then follow. Each message's `id` is its cursor.",
        channelQuery,
        (call, id) => {
          const last = call.request.headers["last-event-id"];
          const resumed = last && { after: /^\d+$/.test(String(last)) ? Number(last) : last };
          const { after = 0 } = parse(channelQuery, { ...queryOf(call, channelQuery), ...resumed }, "this request");
          return sendEvents(call, async (signal) =>
            outcomeChannel(await Run.open(call.service.authority.log, id), after, signal),
          );
        },
      ),
      response: "text/event-stream",
    },
  ];
}
