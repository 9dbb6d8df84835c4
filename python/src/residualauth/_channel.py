"""A stream's channel. Once it has been open it outlasts any outage, and goes on from the last message it gave."""

import asyncio
import json
import time
from collections.abc import AsyncGenerator, Generator
from contextlib import aclosing, closing

import httpx
from httpx_sse import EventSource

from ._operation import Request
from ._transport import AsyncTransport, Settings, Transport, backoff_s, error_of
from .errors import ResidualAuthError
from .models import Json


class Position:
    """Where a subscriber stands, and how its connection has fared."""

    def __init__(self, path: str, after: int | str | None, principal: str | None) -> None:
        self._path = path
        self._after = after
        self._principal = principal
        self._was_open = False
        self._failures = 0

    def request(self) -> Request:
        return Request("GET", self._path, query={"after": self._after, "principal": self._principal})

    def opened(self) -> None:
        self._was_open, self._failures = True, 0

    def take(self, data: str) -> Json:
        message: Json = json.loads(data)
        self._after = message["cursor"]
        return message

    def wait_or_raise(self, settings: Settings, outcome: httpx.Response | Exception | None) -> float:
        """How long to wait before connecting again. The outcome is None when the service ended the channel."""
        self._failures += 1
        if outcome is not None and not self._was_open:
            return settings.wait_or_raise(self.request(), self._failures - 1, outcome)
        if isinstance(outcome, httpx.Response):
            failure: ResidualAuthError = error_of(outcome)
            if failure.code not in ("UNAVAILABLE", "RATE_LIMITED"):
                raise failure
        return backoff_s(self._failures - 1, 0.1, 3)


def follow(transport: Transport, position: Position) -> Generator[Json, None, None]:
    settings, http = transport.settings, transport.http
    while not http.is_closed:
        outcome: httpx.Response | Exception | None = None
        try:
            with closing(http.send(settings.build(position.request(), channel=True), stream=True)) as response:
                if response.is_success:
                    position.opened()
                    yield from (position.take(event.data) for event in EventSource(response).iter_sse() if event.data)
                else:
                    response.read()
                    outcome = response
        except httpx.HTTPError as error:
            outcome = error
        time.sleep(position.wait_or_raise(settings, outcome))


async def follow_async(transport: AsyncTransport, position: Position) -> AsyncGenerator[Json, None]:
    settings, http = transport.settings, transport.http
    while not http.is_closed:
        outcome: httpx.Response | Exception | None = None
        try:
            request = settings.build(position.request(), channel=True)
            async with aclosing(await http.send(request, stream=True)) as response:
                if response.is_success:
                    position.opened()
                    async for event in EventSource(response).aiter_sse():
                        if event.data:
                            yield position.take(event.data)
                else:
                    await response.aread()
                    outcome = response
        except httpx.HTTPError as error:
            outcome = error
        await asyncio.sleep(position.wait_or_raise(settings, outcome))
