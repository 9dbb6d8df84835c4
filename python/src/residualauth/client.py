"""The blocking and the asynchronous client. Their methods are in `_methods.py`."""

import os
from collections.abc import AsyncGenerator, Callable, Generator
from typing import Self, Unpack

from ._channel import Position, follow, follow_async
from ._methods import ClientMethods, StreamMethods, stream_path
from ._operation import Awaiting, Blocking, Request, Steps
from ._session import AsyncSession, BlockingSession
from ._transport import Settings, base_url
from .errors import ResidualAuthError, bad_input
from .models import Json, PolicyOptions

Token = str | Callable[[], str]
"""A function is asked before each request, from any thread, so that it can hand out a renewed token."""


def _settings(url: str | None, token: Token | None, timeout_s: float | None, retries: int, ca: str | None) -> Settings:
    url = os.environ.get("RESIDUALAUTH_LOG") if url is None else url
    token = os.environ.get("RESIDUALAUTH_TOKEN") if token is None else token
    if not url:
        raise bad_input("A client needs the service's URL. Set RESIDUALAUTH_LOG, or pass one.", "url")
    if not token:
        raise ResidualAuthError("UNAUTHENTICATED", "A service needs a token. Set RESIDUALAUTH_TOKEN, or pass one.")
    return Settings(base_url(url), token, timeout_s, retries, ca)


def _create(name: str, owner: str, policy: PolicyOptions) -> Steps[None]:
    yield Request("PUT", stream_path(name), {**policy, "owner": owner})


class Stream(StreamMethods, Blocking):
    """One stream of a service. It comes from `Client.stream` or `Client.create`."""

    _session: BlockingSession

    def subscribe(self, *, after: int | str | None = None, principal: str | None = None) -> Generator[Json, None, None]:
        """Catches up, then follows, with no gap and no repeat, until the loop is left."""
        return follow(self._session.transport, Position(f"{self._path}/channel", after, principal))


class AsyncStream(StreamMethods, Awaiting):
    """One stream of a service. It comes from `AsyncClient.stream` or `AsyncClient.create`."""

    _session: AsyncSession

    def subscribe(self, *, after: int | str | None = None, principal: str | None = None) -> AsyncGenerator[Json, None]:
        """Catches up, then follows, with no gap and no repeat, until the loop is left."""
        return follow_async(self._session.transport, Position(f"{self._path}/channel", after, principal))


class Client(ClientMethods, Blocking):
    """A blocking client, which threads may share.

    `url` and `token` default to RESIDUALAUTH_LOG and RESIDUALAUTH_TOKEN. `timeout_s` is 30 by default, and 600 for a
    diff. `retries` counts further tries after a lost connection, a 429 or a 503. `ca` is a private authority's
    certificate, in PEM.
    """

    def __init__(
        self,
        url: str | None = None,
        token: Token | None = None,
        *,
        timeout_s: float | None = None,
        retries: int = 4,
        ca: str | None = None,
    ) -> None:
        self._session = BlockingSession(_settings(url, token, timeout_s, retries, ca))
        self.url = self._session.settings.url

    def stream(self, name: str) -> Stream:
        """A handle to a stream. Whether it exists shows at the first call."""
        return Stream(self._session, name)

    def create(self, name: str, *, owner: str, **policy: Unpack[PolicyOptions]) -> Stream:
        """Opens a stream with this policy, or finds it already so. A different policy is a CONFLICT."""
        self._session.run(_create(name, owner, policy))
        return self.stream(name)

    def close(self) -> None:
        """Closes the connections, and stops the guarded calls under way."""
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(ClientMethods, Awaiting):
    """`Client` for asyncio, with the same arguments and methods."""

    def __init__(
        self,
        url: str | None = None,
        token: Token | None = None,
        *,
        timeout_s: float | None = None,
        retries: int = 4,
        ca: str | None = None,
    ) -> None:
        self._session = AsyncSession(_settings(url, token, timeout_s, retries, ca))
        self.url = self._session.settings.url

    def stream(self, name: str) -> AsyncStream:
        """A handle to a stream. Whether it exists shows at the first call."""
        return AsyncStream(self._session, name)

    async def create(self, name: str, *, owner: str, **policy: Unpack[PolicyOptions]) -> AsyncStream:
        """Opens a stream with this policy, or finds it already so. A different policy is a CONFLICT."""
        await self._session.run_async(_create(name, owner, policy))
        return self.stream(name)

    async def close(self) -> None:
        """Closes the connections, and stops the guarded calls under way."""
        await self._session.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
