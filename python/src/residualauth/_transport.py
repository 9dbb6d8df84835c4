"""HTTP to a service, with retries. Whatever goes wrong is an error, and so never an allow."""

import asyncio
import functools
import inspect
import itertools
import json
import random
import re
import ssl
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import Any, TypeVar

import httpx

from ._json import json_form, require_exact
from ._operation import Request, Steps
from ._tracing import add_trace_headers, span
from .errors import ResidualAuthError, bad_input, quote
from .models import Reason

T = TypeVar("T")

_SILENCE_S = 45.0
"""Three missed heartbeats of a channel."""
_LONGEST_WAIT_S = 30.0
_USUAL_TIMEOUT_S = 30.0
_SLOW_TIMEOUT_S = 600.0
_BODY_BYTES = 4 << 20
_CODE_OF_STATUS = {
    400: "BAD_INPUT",
    401: "UNAUTHENTICATED",
    403: "FORBIDDEN",
    404: "NOT_FOUND",
    409: "CONFLICT",
    413: "TOO_LARGE",
    429: "RATE_LIMITED",
}
_LONG_NUMBER = re.compile(r"[:,\[]-?\d{16}")
_TOKEN = re.compile(r"[ -~]+")
# Each open channel holds a connection, so a cap would let channels starve checks.
_POOL = httpx.Limits(max_connections=None, max_keepalive_connections=32)


def backoff_s(attempt: int, first_s: float, most_s: float) -> float:
    """With jitter, so that rivals fall out of step."""
    return min(most_s, first_s * 2.0 ** min(attempt, 16)) * random.uniform(0.5, 1)


def _jsonable(value: object) -> object:
    if isinstance(value, datetime):
        if value.utcoffset() is None:
            raise ValueError("a datetime needs a time zone")
        return value.astimezone(UTC).isoformat(timespec="milliseconds")
    if isinstance(value, timedelta):
        return f"{value // timedelta(milliseconds=1)}ms"
    return dict(value) if isinstance(value, Mapping) else json_form(value, _refuse)


def _refuse(value: object) -> object:
    raise ValueError(f"a {type(value).__name__} is not JSON")


_encoder = json.JSONEncoder(allow_nan=False, separators=(",", ":"), default=_jsonable)


def _encode(value: object) -> str:
    text = _encoder.encode(value)
    if _LONG_NUMBER.search(text):
        require_exact(json.loads(text))
    return text


def _query_value(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Mapping | list | tuple):
        return _encode(value)
    return str(value if isinstance(value, str | int | float) else _jsonable(value))


def _retry_after_s(header: str | None) -> float | None:
    if header is None:
        return None
    try:
        if re.fullmatch(r"\s*\d+(\.\d+)?\s*", header):
            return float(header)
        return max(0.0, parsedate_to_datetime(header).timestamp() - time.time())
    except ValueError:
        return None


def error_of(response: httpx.Response) -> ResidualAuthError:
    """An answer from a proxy, say, is no problem document of ours."""
    try:
        problem = response.json()
        error = ResidualAuthError(problem["code"], problem["detail"], problem.get("field"), problem.get("index"))
        error.reasons = Reason.list_from(problem)
        return error
    except (ValueError, KeyError, TypeError):
        code = _CODE_OF_STATUS.get(response.status_code, "UNAVAILABLE")
        return ResidualAuthError(code, f"The service answered {response.status_code}.")


def base_url(url: str) -> str:
    """It goes into messages, so it may hold no secret."""
    try:
        parsed = httpx.URL(url)
    except httpx.InvalidURL:
        raise bad_input('"url" must be an http:// or https:// URL.', "url") from None
    if parsed.userinfo or parsed.query:
        raise bad_input('"url" must hold no user, password or query.', "url")
    if parsed.scheme not in ("http", "https") or not parsed.host:
        raise bad_input(f'"url" must be an http:// or https:// URL, not {quote(url)}.', "url")
    return str(parsed.copy_with(fragment=None)).rstrip("/")


@functools.lru_cache(maxsize=8)
def _tls(ca: str | None) -> ssl.SSLContext:
    """Shared, because loading the certificates takes longer than ten requests, and each sub-agent has a client."""
    return httpx.create_ssl_context() if ca is None else ssl.create_default_context(cadata=ca)


@dataclass(frozen=True)
class Settings:
    """All that the blocking and the asynchronous transport have in common, which is everything but the waiting."""

    url: str
    token: str | Callable[[], str] = field(repr=False)
    timeout_s: float | None
    retries: int
    ca: str | None

    def http_options(self) -> dict[str, Any]:
        return {"verify": _tls(self.ca), "limits": _POOL}

    def build(self, request: Request, *, channel: bool = False) -> httpx.Request:
        token = (self.token() if callable(self.token) else self.token).strip()
        # The HTTP library's own complaint about a header would quote the token.
        if not _TOKEN.fullmatch(token):
            raise ResidualAuthError("UNAUTHENTICATED", "The token is empty, or holds a character that no token has.")
        headers = {"authorization": f"Bearer {token}"}
        add_trace_headers(headers)
        try:
            content = None if request.body is None else _encode(request.body).encode()
            query = {name: _query_value(value) for name, value in (request.query or {}).items() if value is not None}
            url = httpx.URL(self.url + request.path, params=query) if query else self.url + request.path
        except (ValueError, TypeError, RecursionError, httpx.InvalidURL) as error:
            raise bad_input(f"The request cannot be sent: {error}.") from None
        if content is not None:
            if len(content) > _BODY_BYTES:
                raise ResidualAuthError("TOO_LARGE", f"A body holds at most {_BODY_BYTES >> 20} MiB.")
            headers["content-type"] = "application/json"
        timeout_s = self.timeout_s or (_SLOW_TIMEOUT_S if request.slow else _USUAL_TIMEOUT_S)
        timeout = httpx.Timeout(timeout_s, read=_SILENCE_S if channel else timeout_s).as_dict()
        return httpx.Request(request.method, url, headers=headers, content=content, extensions={"timeout": timeout})

    def unreachable(self, cause: Exception) -> ResidualAuthError:
        why = str(cause) or type(cause).__name__
        message = f"The authority service at {self.url} cannot be reached ({why}), so nothing is allowed."
        error = ResidualAuthError("UNAVAILABLE", message)
        error.__cause__ = cause
        return error

    def wait_or_raise(self, request: Request, attempt: int, outcome: httpx.Response | Exception) -> float:
        """How long to wait after a failed try. It raises the failure when there is to be no further one."""
        failure = self.unreachable(outcome) if isinstance(outcome, Exception) else error_of(outcome)
        asked_s = None
        if isinstance(outcome, httpx.Response) and outcome.status_code == 429:
            asked_s = _retry_after_s(outcome.headers.get("retry-after"))
        may_pass = failure.code == "RATE_LIMITED" or (failure.code == "UNAVAILABLE" and not request.once)
        if not may_pass or attempt >= self.retries or (asked_s or 0) > _LONGEST_WAIT_S:
            raise failure
        return backoff_s(attempt, 0.15, 2) if asked_s is None else asked_s


def _request_span(request: Request) -> Any:
    attributes = {"http.request.method": request.method, "url.path": request.path}
    return span(f"residualauth {request.method}", attributes, client=True)


def closed() -> ResidualAuthError:
    return ResidualAuthError("UNAVAILABLE", "The client is closed.")


def _unexpected(error: Exception) -> ResidualAuthError:
    return ResidualAuthError("UNAVAILABLE", f"The answer is not one of a ResidualAuth service ({error!r}).")


class Transport:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.http = httpx.Client(**settings.http_options())

    def run(self, steps: Steps[T]) -> T:
        request, result = _advance(steps, None)
        while request is not None:
            try:
                with _request_span(request):
                    answer = self._send(request)
            except ResidualAuthError as error:
                answer = error
            request, result = _advance(steps, answer)
        return result  # type: ignore[no-any-return]

    def _send(self, request: Request) -> Any:
        for attempt in itertools.count():
            if self.http.is_closed:
                raise closed()
            outcome: httpx.Response | Exception
            built = self.settings.build(request)
            try:
                outcome = self.http.send(built)
                if outcome.is_success:
                    return outcome.json()
            except (httpx.HTTPError, ValueError) as error:
                outcome = error
            time.sleep(self.settings.wait_or_raise(request, attempt, outcome))


class AsyncTransport:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.http = httpx.AsyncClient(**settings.http_options())

    async def run(self, steps: Steps[T]) -> T:
        request, result = _advance(steps, None)
        while request is not None:
            try:
                with _request_span(request):
                    answer = await self.send(request)
            except ResidualAuthError as error:
                answer = error
            request, result = _advance(steps, answer)
        return result  # type: ignore[no-any-return]

    async def send(self, request: Request) -> Any:
        for attempt in itertools.count():
            if self.http.is_closed:
                raise closed()
            outcome: httpx.Response | Exception
            built = self.settings.build(request)
            try:
                outcome = await self.http.send(built)
                if outcome.is_success:
                    return outcome.json()
            except (httpx.HTTPError, ValueError) as error:
                outcome = error
            await asyncio.sleep(self.settings.wait_or_raise(request, attempt, outcome))


def _advance(steps: Steps[Any], answer: Any) -> tuple[Request | None, Any]:
    """The operation's next request, or else its result. An error is raised inside it, where it waits."""
    begun = inspect.getgeneratorstate(steps) != inspect.GEN_CREATED
    try:
        return steps.throw(answer) if isinstance(answer, ResidualAuthError) else steps.send(answer), None
    except StopIteration as stop:
        return None, stop.value
    except (LookupError, TypeError, AttributeError) as error:
        if not begun:
            raise
        raise _unexpected(error) from error
