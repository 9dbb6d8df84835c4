"""Follows whether allowed calls still have their authority, on a thread of its own.

A tool that blocks, or that holds up its event loop, therefore cannot hold up its own watch. All the calls under way on
a stream share one request each second and one channel for each principal.
"""

import asyncio
import contextlib
import contextvars
import threading
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import Future
from typing import Any, TypeVar

from ._channel import Position, follow_async
from ._operation import Request
from ._transport import AsyncTransport, Settings, closed
from .errors import ResidualAuthError, denied
from .models import Decision, Json

T = TypeVar("T")

_WATCH_AFTER_S = 0.02
"""Work that ends sooner never opens a channel. The first check then finds whatever it missed."""
_RECHECK_S = 1.0
"""A token that has no channel, or a channel that has gone silent, leaves this."""
_CONFIRM_TIMEOUT_S = 5.0
"""A check that takes longer counts as failed, so that a silent network cannot keep revoked work alive."""
_QUERIES_AT_ONCE = 200


class Watch:
    """One allowed call. Any thread may use it."""

    def __init__(self, path: str, queries: Sequence[Json], allowed_at: int) -> None:
        self.path = path
        self.queries = queries
        self.allowed_at = allowed_at
        self.error: ResidualAuthError | None = None
        self.lost = threading.Event()
        self.finished = False
        self._lock = threading.Lock()
        self._listeners: list[Callable[[], object]] = []

    def on_lost(self, listener: Callable[[], object]) -> Callable[[], None]:
        """Calls the listener once the authority is lost, until the returned function is called."""

        def remove() -> None:
            with self._lock, contextlib.suppress(ValueError):
                self._listeners.remove(listener)

        with self._lock:
            self._listeners.append(listener)
            already = self.error is not None
        if already:
            listener()
        return remove

    def lose(self, error: ResidualAuthError) -> None:
        with self._lock:
            if self.finished:
                return
            error.interrupted = True
            self.finished, self.error = True, error
            listeners = list(self._listeners)
        self.lost.set()
        for listener in listeners:
            # One tool's faulty listener must not leave the other calls unwatched.
            with contextlib.suppress(Exception):
                listener()

    def finish(self) -> None:
        # No lock: a dropped generator may call this from the garbage collector, while this thread holds it.
        self.finished = True


def _unconfirmed(cause: str) -> ResidualAuthError:
    return ResidualAuthError("UNAVAILABLE", f"The authority can no longer be confirmed: {cause}")


async def confirm(transport: AsyncTransport, watches: Sequence[Watch]) -> None:
    """Asks the ledger now, and ends each of these calls, all of one stream, unless all its needs still hold."""
    needs = [(watch, query) for watch in watches for query in watch.queries]
    for start in range(0, len(needs), _QUERIES_AT_ONCE):
        part = needs[start : start + _QUERIES_AT_ONCE]
        request = Request("POST", f"{watches[0].path}/checks", {"queries": [query for _, query in part]})
        try:
            async with asyncio.timeout(_CONFIRM_TIMEOUT_S):
                decisions = map(Decision.from_json, (await transport.send(request))["decisions"])
            for (watch, query), decision in zip(part, decisions, strict=True):
                if not decision.allowed:
                    why = decision.raw.get("message")
                    watch.lose(denied(query["actor"], query["action"], query["resource"], decision.reasons, why))
        except Exception as error:
            if isinstance(error, ResidualAuthError) and error.code == "TOO_LARGE" and len(watches) > 1:
                for watch in watches:
                    await confirm(transport, [watch])
                return
            for watch, query in needs[start:]:
                if isinstance(error, ResidualAuthError) and error.reasons:
                    watch.lose(denied(query["actor"], query["action"], query["resource"], error.reasons))
                if isinstance(error, ResidualAuthError) and error.code == "UNAUTHENTICATED":
                    watch.lose(error)
                watch.lose(_unconfirmed(str(error) or f"the ledger gave no answer in {_CONFIRM_TIMEOUT_S:g} s."))
            return


class _StreamWatcher:
    def __init__(self, transport: AsyncTransport, path: str) -> None:
        self.watches: list[Watch] = []
        self.changed = asyncio.Event()
        self._transport = transport
        self._path = path
        self._channels: dict[str, asyncio.Task[None]] = {}

    async def run(self) -> None:
        """Returns when no call is left."""
        try:
            while self._drop_finished():
                self.changed.clear()
                self._match_channels()
                await confirm(self._transport, list(self.watches))
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_RECHECK_S):
                        await self.changed.wait()
        finally:
            for channel in self._channels.values():
                channel.cancel()

    def _drop_finished(self) -> bool:
        self.watches = [watch for watch in self.watches if not watch.finished]
        return bool(self.watches)

    def _match_channels(self) -> None:
        wanted = {query["actor"]: watch.allowed_at for watch in self.watches for query in watch.queries}
        for principal in self._channels.keys() - wanted.keys():
            self._channels.pop(principal).cancel()
        for principal in wanted.keys() - self._channels.keys():
            self._channels[principal] = asyncio.create_task(self._listen(principal, wanted[principal]))

    async def _listen(self, principal: str, after: int) -> None:
        """The checks decide, and fail closed. The channel only makes them come sooner."""
        messages = follow_async(self._transport, Position(f"{self._path}/channel", after, principal))
        with contextlib.suppress(Exception):
            async with contextlib.aclosing(messages):
                async for message in messages:
                    if "ends" in message:
                        self.changed.set()
        self.changed.set()


class Watcher:
    """The thread, its event loop and its connections."""

    def __init__(self, settings: Settings) -> None:
        self.transport = AsyncTransport(settings)
        self._loop = asyncio.new_event_loop()
        self._streams: dict[str, tuple[_StreamWatcher, asyncio.Task[None]]] = {}
        self._waiting: set[Watch] = set()
        self._lock = threading.Lock()
        self._closed = False
        self._thread = threading.Thread(target=self._serve, name="residualauth-watch", daemon=True)
        self._thread.start()

    def submit(self, work: Coroutine[Any, Any, T]) -> Future[T]:
        with self._lock:
            if self._closed:
                work.close()
                raise closed()
            return asyncio.run_coroutine_threadsafe(work, self._loop)

    def start(self, watch: Watch) -> None:
        with self._lock:
            if self._closed:
                watch.lose(_unconfirmed("the client is closed."))
            else:
                # In an empty context, since the shared checks belong to no one call's trace.
                self._loop.call_soon_threadsafe(self._schedule, watch, context=contextvars.Context())

    def close(self, *, wait: bool = True) -> None:
        """Calls under way can no longer be watched, so they are stopped."""
        with self._lock:
            if not self._closed:
                self._closed = True
                self._loop.call_soon_threadsafe(self._loop.stop)
        if wait and threading.current_thread() is not self._thread:
            self._thread.join()

    def _serve(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.get_loop().run_forever()
            watched = [watch for stream, _ in self._streams.values() for watch in stream.watches]
            for watch in [*self._waiting, *watched]:
                watch.lose(_unconfirmed("the client is closed."))
            runner.run(self._wind_up())

    async def _wind_up(self) -> None:
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await self.transport.http.aclose()

    def _schedule(self, watch: Watch) -> None:
        self._waiting.add(watch)
        self._loop.call_later(_WATCH_AFTER_S, self._add, watch)

    def _add(self, watch: Watch) -> None:
        self._waiting.discard(watch)
        if watch.finished:
            return
        if watch.path not in self._streams:
            created = _StreamWatcher(self.transport, watch.path)
            self._streams[watch.path] = (created, self._loop.create_task(self._run(watch.path, created)))
        stream, _ = self._streams[watch.path]
        stream.watches.append(watch)
        stream.changed.set()

    async def _run(self, path: str, stream: _StreamWatcher) -> None:
        try:
            await stream.run()
        finally:
            del self._streams[path]
