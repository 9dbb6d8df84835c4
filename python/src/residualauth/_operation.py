"""An operation describes its requests and does no I/O, so that one definition serves both clients.

It is a generator that yields each `Request` and is sent the answer's JSON. `@operation` turns it into a blocking method
on a `Client` or a `Stream`, and into a coroutine on an `AsyncClient` or an `AsyncStream`.
"""

import functools
import time
from collections.abc import Callable, Coroutine, Generator, Mapping
from dataclasses import dataclass
from types import MethodType
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, overload
from uuid import uuid4

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Request:
    method: str
    path: str
    body: object = None
    query: Mapping[str, object] | None = None
    slow: bool = False
    """It walks a whole stream, and may take minutes."""
    once: bool = False
    """It is not safe to repeat when its answer is lost."""


Steps = Generator[Request, Any, T]


def new_idempotency_key() -> str:
    """A UUID of version 7. It begins with the time, so a node can tell that it is new without reading its index."""
    now = f"{time.time_ns() // 1_000_000:012x}"
    return f"{now[:8]}-{now[8:]}-7{str(uuid4())[15:]}"


class Blocking:
    """Marks a class whose operations block."""


class Awaiting:
    """Marks a class whose operations are coroutines."""


class operation(Generic[P, T]):
    def __init__(self, steps: Callable[Concatenate[Any, P], Steps[T]]) -> None:
        @functools.wraps(steps)
        def blocking(owner: Any, /, *args: P.args, **kwargs: P.kwargs) -> Any:
            return owner._session.run(steps(owner, *args, **kwargs))

        @functools.wraps(steps)
        async def awaiting(owner: Any, /, *args: P.args, **kwargs: P.kwargs) -> Any:
            return await owner._session.run_async(steps(owner, *args, **kwargs))

        self._blocking = blocking
        self._awaiting = awaiting

    @overload
    def __get__(self, owner: Blocking, kind: type | None = None) -> Callable[P, T]: ...
    @overload
    def __get__(self, owner: Awaiting, kind: type | None = None) -> Callable[P, Coroutine[Any, Any, T]]: ...
    def __get__(self, owner: object, kind: type | None = None) -> Any:
        method = self._awaiting if issubclass(kind or type(owner), Awaiting) else self._blocking
        return method if owner is None else MethodType(method, owner)
