/** OpenTelemetry, through its API alone. Until the program registers a tracer provider, none of this does anything. */
import {
  type Attributes,
  context,
  createTraceState,
  isSpanContextValid,
  type ProxyTracerProvider,
  SpanKind,
  SpanStatusCode,
  trace,
} from "@opentelemetry/api";
import { ResidualAuthError } from "../schemas/errors.ts";

const scope = "residualauth";

/** W3C trace context, as HTTP headers or the `_meta` of an MCP request hold it. */
export interface TraceCarrier {
  traceparent?: unknown;
  tracestate?: unknown;
  [other: string]: unknown;
}

export function isTracing(): boolean {
  const provider = trace.getTracerProvider() as Partial<ProxyTracerProvider>;
  return provider.getDelegateTracer === undefined || provider.getDelegateTracer(scope) !== undefined;
}

/** Runs the work in a span. A failure is told by its code alone, since a message may hold a call's arguments. */
export function inSpan<T>(
  name: string,
  kind: keyof typeof SpanKind,
  attributes: Attributes,
  work: () => T,
): Promise<Awaited<T>> {
  const tracer = trace.getTracer(scope);
  return tracer.startActiveSpan(name, { kind: SpanKind[kind], attributes }, async (span): Promise<Awaited<T>> => {
    try {
      return await work();
    } catch (error) {
      span.setAttribute("error.type", error instanceof ResidualAuthError ? error.code : "_OTHER");
      span.setStatus({ code: SpanStatusCode.ERROR });
      throw error;
    } finally {
      span.end();
    }
  });
}

function activeSpan(): ReturnType<typeof trace.getSpanContext> {
  const active = trace.getSpanContext(context.active());
  return active && isSpanContextValid(active) ? active : undefined;
}

export const activeTraceId = (): string | undefined => activeSpan()?.traceId;

/** The active span as a carrier. Baggage stays behind: it may hold what the other side has no business seeing. */
export function traceHeaders(): { traceparent?: string; tracestate?: string } {
  const active = activeSpan();
  if (active === undefined) return {};
  const traceparent = `00-${active.traceId}-${active.spanId}-${active.traceFlags.toString(16).padStart(2, "0")}`;
  const tracestate = active.traceState?.serialize();
  return tracestate ? { traceparent, tracestate } : { traceparent };
}

function remoteSpan({ traceparent, tracestate }: TraceCarrier): ReturnType<typeof activeSpan> {
  if (typeof traceparent !== "string") return undefined;
  const [, version, traceId = "", spanId = "", flags = "", more] =
    /^([\da-f]{2})-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})(-.*)?$/.exec(traceparent) ?? [];
  if (version === "ff" || (version === "00" && more !== undefined)) return undefined;
  const traceState = typeof tracestate === "string" ? createTraceState(tracestate) : undefined;
  const span = { traceId, spanId, traceFlags: Number.parseInt(flags, 16), traceState, isRemote: true };
  return isSpanContextValid(span) ? span : undefined;
}

/** The trace that a carrier names, if it is well formed. It needs no tracer provider. */
export const traceIdIn = (carrier: TraceCarrier): string | undefined => remoteSpan(carrier)?.traceId;

/** Spans that the work begins are children of the carrier's. */
export function continueTrace<T>(carrier: TraceCarrier, work: () => T): T {
  const parent = remoteSpan(carrier);
  return parent ? context.with(trace.setSpanContext(context.active(), parent), work) : work();
}
