"""The one way in: an attempt is recorded at the moment of the call, and only an allow lets the tool run."""

import asyncio
import concurrent.futures
import contextlib
import copy
import functools
import inspect
import time
import weakref
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Generator, Iterator
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar, cast

from ._approval import approved, require_as_approved, settings_of, with_digest
from ._needs import OF_EACH_NEED, NeedFrom, NeedReader, Needs, arguments_by_name, one_attempt
from ._operation import Request, Steps, new_idempotency_key
from ._session import Session
from ._tracing import active_trace_id, span
from ._watch import Watch, confirm
from .errors import DeniedError, ResidualAuthError, bad_input, denied, quote
from .models import GuardOptions, Json, Verdict

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

_ITEMS_CHECKED_ALONE = 100
"""So many items of a generator each get checks of their own. Later ones may rest on a very recent check."""
_CHECK_SHARED_S = 0.005


class Decorator(Protocol):
    def __call__(self, tool: F, /) -> F: ...


class Authority:
    """The authority under which a guarded call runs."""

    def __init__(self, verdict: Verdict, watch: Watch) -> None:
        self.verdict = verdict
        """The recorded allow."""
        self._watch = watch

    @property
    def lost(self) -> bool:
        """Whether the authority has ended, or can no longer be confirmed."""
        return self._watch.error is not None

    def raise_if_lost(self) -> None:
        """A blocking tool cannot be cancelled, so it calls this between its steps."""
        if self._watch.error is not None:
            raise self._watch.error

    def sleep(self, seconds: float) -> None:
        """Like `time.sleep`, but raises as soon as the authority is lost."""
        self._watch.lost.wait(seconds)
        self.raise_if_lost()

    def on_lost(self, listener: Callable[[], object]) -> Callable[[], None]:
        """Calls the listener, on another thread, when the authority is lost. The returned function removes it."""
        return self._watch.on_lost(listener)


_current: ContextVar[Authority] = ContextVar("residualauth.authority")


def current_authority() -> Authority:
    """The authority of the guarded call that this code runs in, however deep. Outside one, it raises."""
    authority = _current.get(None)
    if authority is None:
        raise bad_input("current_authority() was called outside a guarded call.")
    return authority


class _Call:
    """An allowed call, from its verdict to the end of its work."""

    def __init__(self, session: Session, verdict: Verdict, watch: Watch) -> None:
        self.authority = Authority(verdict, watch)
        self.watch = watch
        self.items = 0
        self._session = session
        self._confirmed_at = 0.0
        session.watcher.start(watch)

    @contextlib.contextmanager
    def step(self) -> Iterator[None]:
        """A piece of the tool's work. Its result is withheld if the authority was lost meanwhile."""
        self.authority.raise_if_lost()
        reset = _current.set(self.authority)
        try:
            yield
        except Exception:
            # A tool that is stopped fails in its own way, and the cause is what the caller needs.
            self.authority.raise_if_lost()
            raise
        finally:
            _current.reset(reset)
        self.authority.raise_if_lost()

    async def cancellable(self, work: Callable[[], Awaitable[T]]) -> T:
        """Cancels the work where it waits. A time-out does just that, and keeps other cancellations apart from it."""
        loop = asyncio.get_running_loop()

        def expire() -> None:
            with contextlib.suppress(RuntimeError):  # The work has just ended.
                deadline.reschedule(loop.time())

        with self.step():
            async with asyncio.timeout(None) as deadline:
                remove = self.watch.on_lost(lambda: loop.call_soon_threadsafe(expire))
                try:
                    return await work()
                finally:
                    remove()

    def _is_fresh(self) -> bool:
        self.authority.raise_if_lost()
        return self.items >= _ITEMS_CHECKED_ALONE and time.monotonic() - self._confirmed_at < _CHECK_SHARED_S

    def confirm(self) -> None:
        if not self._is_fresh():
            watcher = self._session.watcher
            with self.step():
                watcher.submit(confirm(watcher.transport, [self.watch])).result()
            self._confirmed_at = time.monotonic()

    async def confirm_async(self) -> None:
        if not self._is_fresh():
            watcher = self._session.watcher
            with self.step():
                await asyncio.wrap_future(watcher.submit(confirm(watcher.transport, [self.watch])))
            self._confirmed_at = time.monotonic()

    def keep_watching(self, result: Any) -> Any:
        """A tool's work may go on after it returns, in an iterator, a coroutine or a future."""
        ongoing: Any
        if isinstance(result, asyncio.Future | concurrent.futures.Future):
            return self._follow_future(result)
        if inspect.isgenerator(result):
            ongoing = self._iterate(result)
        elif inspect.isasyncgen(result):
            ongoing = self._iterate_async(result)
        elif inspect.iscoroutine(result):
            ongoing = self.finish_async(lambda: result)
        else:
            self.watch.finish()
            return result
        # One that is dropped before its first step never runs its `finally`.
        weakref.finalize(ongoing, self.watch.finish)
        return ongoing

    def _follow_future(self, work: "asyncio.Future[T] | concurrent.futures.Future[T]") -> Any:
        """A future of the same kind. A task is cancelled, and a thread's result is withheld."""
        if isinstance(work, asyncio.Future):
            task = work.get_loop().create_task(self.finish_async(lambda: work))
            # A task that ends before its first step has not passed the cancellation on.
            task.add_done_callback(lambda _: work.cancel())
            task.add_done_callback(lambda _: self.watch.finish())
            return task
        outcome: concurrent.futures.Future[T] = concurrent.futures.Future()

        def settle(_: object = None) -> None:
            with contextlib.suppress(concurrent.futures.InvalidStateError):
                if self.watch.error is not None:
                    outcome.set_exception(self.watch.error)
                elif work.cancelled():
                    outcome.cancel()
                elif (error := work.exception()) is not None:
                    outcome.set_exception(error)
                else:
                    outcome.set_result(work.result())
            self.watch.finish()

        outcome.add_done_callback(lambda _: work.cancel())
        self.watch.on_lost(settle)
        work.add_done_callback(settle)
        return outcome

    def finish(self, work: Callable[[], Any]) -> Any:
        try:
            with self.step():
                result = work()
        except BaseException:
            self.watch.finish()
            raise
        return self.keep_watching(result)

    async def finish_async(self, work: Callable[[], Awaitable[Any]]) -> Any:
        try:
            result = await self.cancellable(work)
        except BaseException:
            self.watch.finish()
            raise
        return self.keep_watching(result)

    def _iterate(self, source: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """Confirms the authority before each step is begun, and again before its item is handed over."""
        sent = None
        try:
            while True:
                self.confirm()
                with self.step():
                    try:
                        item = source.send(sent)
                    except StopIteration as stop:
                        return stop.value
                self.confirm()
                self.items += 1
                sent = yield item
        finally:
            self.watch.finish()
            source.close()

    async def _iterate_async(self, source: AsyncGenerator[Any, Any]) -> AsyncGenerator[Any, Any]:
        sent = None
        try:
            while True:
                await self.confirm_async()
                try:
                    item = await self.cancellable(functools.partial(source.asend, sent))
                except StopAsyncIteration:
                    return
                await self.confirm_async()
                self.items += 1
                sent = yield item
        finally:
            self.watch.finish()
            await source.aclose()


class Guard:
    """Guards calls on one stream. The decorator and every framework adapter go through `call` or `call_async`."""

    def __init__(self, session: Session, path: str) -> None:
        self._session = session
        self._path = path
        self._principal: str | None = None
        self._options: GuardOptions = {}

    def with_options(self, options: GuardOptions) -> "Guard":
        for name in options.keys() - GuardOptions.__annotations__.keys():
            raise bad_input(f"{quote(name)} is not an option of a guard.", name)
        settings_of(options)
        guard = copy.copy(self)
        guard._options = options
        return guard

    def _admit(self, tool: str, needs: Needs) -> Steps[tuple[Verdict, Watch]]:
        attempt = {"tool": tool, **one_attempt(needs)}
        if "via" in self._options:
            attempt["via"] = self._options["via"]
        try:
            return (yield from self._record_or_ask(attempt))
        except ResidualAuthError as error:
            if error.code != "UNAUTHENTICATED" or not error.reasons:
                raise
            actor = attempt.get("actor", "this sub-agent")
            raise denied(actor, attempt.get("action", ""), attempt.get("resource", ""), error.reasons) from None

    def _record_or_ask(self, attempt: Json) -> Steps[tuple[Verdict, Watch]]:
        try:
            return (yield from self._record(attempt))
        except DeniedError as denial:
            settings = settings_of(self._options)
            if settings is None:
                raise
            sealed = yield from approved(self._path, attempt, settings, denial)
        return (yield from self._record(sealed))

    def _record(self, attempt: Json) -> Steps[tuple[Verdict, Watch]]:
        # Only a need with no actor at all is the token's own: one whose actor came out None is a caller's bug.
        if "actor" not in attempt:
            self._principal = self._principal or (yield Request("GET", self._path)).get("principal")
            attempt["actor"] = self._principal
        if attempt["actor"] is None:
            raise bad_input('"actor" is missing from the need.', "actor")
        # The key is never the caller's: a repeated one would bring back an old allow.
        event = {**with_digest(attempt), "type": "attempt", "id": new_idempotency_key()}
        if trace_id := active_trace_id():
            event["trace_id"] = trace_id
        verdict = Verdict.from_json((yield Request("POST", f"{self._path}/events", {"events": [event]}))["verdicts"][0])
        shared: Json = {field: attempt[field] for field in ("actor", "args", "via") if field in attempt}
        if verdict.remaining:
            # The call has paid, so a budget that is spent from now on does not end it.
            paths = [verdict.path, *verdict.raw.get("also_paths", ())]
            shared["charged"] = list(dict.fromkeys(grant_id for path in paths for grant_id in path))
        queries = [
            {**copy.deepcopy(shared), **{field: need[field] for field in OF_EACH_NEED if field in need}}
            for need in [attempt, *attempt.get("also", ())]
        ]
        if verdict.outcome != "allow":
            refused = queries[verdict.raw.get("need", 0)]
            raise denied(refused["actor"], refused["action"], refused["resource"], verdict.reasons, verdict.message)
        yield from require_as_approved(self._path, attempt, verdict)
        return verdict, Watch(self._path, queries, verdict.seq)

    def call(self, tool: str, needs: Needs, work: Callable[[], T]) -> T:
        with span(f"guard {tool}", {"gen_ai.tool.name": tool}):
            call = _Call(self._session, *self._session.run(self._admit(tool, needs)))
            return cast(T, call.finish(work))

    async def call_async(self, tool: str, needs: Needs, work: Callable[[], Awaitable[T]]) -> T:
        with span(f"guard {tool}", {"gen_ai.tool.name": tool}):
            call = _Call(self._session, *await self._session.run_async(self._admit(tool, needs)))
            return cast(T, await call.finish_async(work))

    def wrap(self, tool: Callable[..., Any], need: NeedFrom) -> Callable[..., Any]:
        """The wrapper is the same kind of function as the tool, with its signature, since frameworks read both."""
        name = getattr(tool, "__name__", type(tool).__name__)
        # A built-in function may have no signature, and a fixed need reads none.
        signature = inspect.signature(tool if callable(need) else lambda *args, **kwargs: None)
        read = NeedReader(need)
        read.require_parameters(signature, name)
        read.require_no_validation(name, tool)

        def needs_of(args: tuple[Any, ...], kwargs: dict[str, Any]) -> Needs:
            return read(arguments_by_name(signature, args, kwargs))

        def blocking(*args: Any, **kwargs: Any) -> Any:
            return self.call(name, needs_of(args, kwargs), lambda: tool(*args, **kwargs))

        async def awaiting(*args: Any, **kwargs: Any) -> Any:
            return await self.call_async(name, needs_of(args, kwargs), lambda: tool(*args, **kwargs))

        def generating(*args: Any, **kwargs: Any) -> Generator[Any, Any, Any]:
            return (yield from blocking(*args, **kwargs))

        async def generating_async(*args: Any, **kwargs: Any) -> AsyncIterator[Any]:
            async def begin() -> Any:
                return tool(*args, **kwargs)

            async with contextlib.aclosing(await self.call_async(name, needs_of(args, kwargs), begin)) as items:
                sent = None
                while True:
                    try:
                        item = await items.asend(sent)
                    except StopAsyncIteration:
                        return
                    sent = yield item

        kinds: list[tuple[Callable[[Any], bool], Callable[..., Any]]] = [
            (inspect.isasyncgenfunction, generating_async),
            (inspect.iscoroutinefunction, awaiting),
            (inspect.isgeneratorfunction, generating),
        ]
        return functools.wraps(tool)(next((wrapper for is_kind, wrapper in kinds if is_kind(tool)), blocking))
