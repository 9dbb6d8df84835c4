/** Traces, with the real OpenTelemetry SDK, and the service in this process so that its spans are seen too. */
import { trace } from "@opentelemetry/api";
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-node";
import { expect, onTestFinished, test } from "vitest";
import { isTracing, traceIdIn } from "../../processors/tracing.ts";
import { serve } from "../../services/api/serve.ts";
import { Client } from "../../services/client/index.ts";
import { adminToken, scratch } from "../support/processes.ts";

test("a guarded call is one trace from the caller to the service, and its attempt names it", async () => {
  const options = {
    host: "127.0.0.1",
    port: 0,
    logLevel: "silent",
    rateLimit: 1_000,
    slowReaderMs: 1_000,
    authzen: {},
  };
  const service = await serve({ ...options, log: `${scratch()}/log.db` }, { RESIDUALAUTH_ADMIN_TOKEN: adminToken });
  const client = new Client({ url: service.url, token: adminToken });
  onTestFinished(() => client.close().then(service.close));
  const stream = await client.create("acme", { owner: "org" });
  const as = (actor) => stream.guard(() => "done", { actor, action: "View", resource: "x", tool: "look" })();
  await as("org");
  expect(isTracing()).toBe(false);

  const exporter = new InMemorySpanExporter();
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
  onTestFinished(() => trace.disable());
  await expect(as("stranger")).rejects.toThrow("may not");
  const [server, request, guard] = exporter.getFinishedSpans();
  expect([server, request, guard].map(({ name }) => name)).toEqual([
    "POST /v1/streams/:stream/events",
    "residualauth POST",
    "guard look",
  ]);
  expect([server, request].map((span) => span.parentSpanContext.spanId)).toEqual(
    [request, guard].map((span) => span.spanContext().spanId),
  );
  expect(guard.attributes["error.type"]).toBe("DENIED");
  const { events } = await stream.events();
  expect(events.map(({ trace_id }) => trace_id)).toEqual([undefined, guard.spanContext().traceId]);
});

test("only a well-formed traceparent names a trace", () => {
  const [id, span] = ["a".repeat(32), "b".repeat(16)];
  const good = [`00-${id}-${span}-01`, `01-${id}-${span}-00-more`];
  const bad = [`ff-${id}-${span}-01`, `00-${id}-${span}-01-x`, `00-${"0".repeat(32)}-${span}-01`, "00", 5];
  const found = [...good, ...bad].map((traceparent) => traceIdIn({ traceparent }));
  expect(found).toEqual([id, id, ...bad.map(() => undefined)]);
});
