"""OpenTelemetry, through its API alone. Where that is not installed, none of this does anything."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

try:
    from opentelemetry import trace
    from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator
except ImportError:
    _tracer = None
else:
    _tracer = trace.get_tracer("residualauth")
    _propagator = TraceContextTextMapPropagator()


def span(name: str, attributes: Mapping[str, Any], *, client: bool = False) -> AbstractContextManager[object]:
    if _tracer is None or isinstance(trace.get_tracer_provider(), trace.ProxyTracerProvider):
        return nullcontext()
    kind = trace.SpanKind.CLIENT if client else trace.SpanKind.INTERNAL
    return _tracer.start_as_current_span(name, kind=kind, attributes=attributes, record_exception=False)


def add_trace_headers(headers: dict[str, str]) -> None:
    """W3C trace context only: baggage may hold what the service has no business seeing."""
    if _tracer is not None:
        _propagator.inject(headers)


def active_trace_id() -> str | None:
    if _tracer is None:
        return None
    active = trace.get_current_span().get_span_context()
    return trace.format_trace_id(active.trace_id) if active.is_valid else None
