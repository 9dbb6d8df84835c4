"""A client's connections. Either kind of client can guard either kind of tool, so a session both blocks and awaits."""

import asyncio
import os
import threading
import weakref
from concurrent.futures import CancelledError
from typing import TypeVar

from ._operation import Steps
from ._transport import AsyncTransport, Settings, Transport, closed
from ._watch import Watcher

T = TypeVar("T")


class Session:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._watcher: Watcher | None = None
        self._watcher_pid = 0
        self._lock = threading.Lock()
        self._closed = False

    @property
    def watcher(self) -> Watcher:
        """Started at the first guarded call, and again in a forked child, to which no thread is passed on."""
        with self._lock:
            if self._watcher is None or self._watcher_pid != os.getpid():
                if self._closed:
                    raise closed()
                self._watcher, self._watcher_pid = Watcher(self.settings), os.getpid()
                weakref.finalize(self, self._watcher.close, wait=False).atexit = False
            return self._watcher

    def run(self, steps: Steps[T]) -> T:
        try:
            return self.watcher.submit(self.watcher.transport.run(steps)).result()
        except CancelledError:
            raise closed() from None

    async def run_async(self, steps: Steps[T]) -> T:
        return await asyncio.wrap_future(self.watcher.submit(self.watcher.transport.run(steps)))

    def stop_watching(self) -> None:
        with self._lock:
            self._closed = True
        if self._watcher is not None and self._watcher_pid == os.getpid():
            self._watcher.close()


class BlockingSession(Session):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._transport, self._pid = Transport(settings), os.getpid()

    @property
    def transport(self) -> Transport:
        # A forked child that shared its parent's sockets could read the allow that was meant for the other.
        if self._pid != os.getpid():
            self._transport, self._pid = Transport(self.settings), os.getpid()
        return self._transport

    def run(self, steps: Steps[T]) -> T:
        return self.transport.run(steps)

    def close(self) -> None:
        self.stop_watching()
        self.transport.http.close()


class AsyncSession(Session):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._transports: dict[tuple[int, asyncio.AbstractEventLoop], AsyncTransport] = {}

    @property
    def transport(self) -> AsyncTransport:
        """One for each event loop: a connection cannot move between loops, and `run_sync` helpers make many."""
        if self._closed:
            raise closed()
        key = (os.getpid(), asyncio.get_running_loop())
        if key not in self._transports:
            with self._lock:
                kept = {other: each for other, each in self._transports.items() if not other[1].is_closed()}
                self._transports = {**kept, key: AsyncTransport(self.settings)}
        return self._transports[key]

    async def run_async(self, steps: Steps[T]) -> T:
        return await self.transport.run(steps)

    async def close(self) -> None:
        await asyncio.to_thread(self.stop_watching)
        transport = self._transports.pop((os.getpid(), asyncio.get_running_loop()), None)
        if transport is not None:
            await transport.http.aclose()
