"""Guards the tools of a FastMCP server.

Middleware runs before a version is chosen and before arguments are parsed, and a background task outlives it. So the
server's look-ups are made to give copies of its tools, in which the function itself is guarded.
"""

import contextlib
import functools
import inspect
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, Unpack

from fastmcp import FastMCP
from fastmcp.exceptions import ToolError
from fastmcp.server.dependencies import without_injected_parameters
from fastmcp.server.middleware.caching import ResponseCachingMiddleware
from fastmcp.server.providers.fastmcp_provider import FastMCPProviderTool
from fastmcp.tools import FunctionTool, Tool, ToolResult
from fastmcp.tools.tool_transform import TransformedTool
from fastmcp.utilities.async_utils import call_sync_fn_in_threadpool, is_coroutine_function

from ._needs import arguments_by_name, unguardable
from ._tools import ToolGuard, ToolNeeds, refusal_text
from .client import AsyncStream, Stream
from .errors import ResidualAuthError, bad_input
from .models import GuardOptions

__all__ = ["guard_tools"]


@dataclass(frozen=True)
class _Listed:
    """A tool as the guarded server lists it, which may be a renamed view of the one that runs."""

    guard: ToolGuard
    name: str
    renamed: tuple[tuple[str, str | None], ...] = ()
    """For a parameter of the tool that runs: its listed name, or None if it is hidden."""

    async def call(self, arguments: dict[str, Any], work: Callable[[], Any]) -> Any:
        names = dict(self.renamed)
        listed = {key: value for own, value in arguments.items() if (key := names.get(own, own)) is not None}
        with _telling_refusals(), _delegating(None):
            return await self.guard.call_async(self.name, listed, work, on_request=arguments)

    def through(self, tool: TransformedTool) -> "_Listed":
        outer = dict(self.renamed)
        inner: dict[str, str | None] = {}
        for own, change in tool.transform_args.items():
            name = change.name if isinstance(change.name, str) else own
            inner[own] = None if change.hide else outer.get(name, name)
        return replace(self, renamed=tuple((outer | inner).items()))


_Delegation = tuple[FastMCP[Any], tuple[_Listed, ...]]
_delegation: ContextVar[_Delegation | None] = ContextVar("residualauth.delegation", default=None)
"""A mounted server that is answering a call, and the guards of the servers through which the call came."""


@contextlib.contextmanager
def _delegating(delegation: _Delegation | None) -> Iterator[None]:
    reset = _delegation.set(delegation)
    try:
        yield
    finally:
        _delegation.reset(reset)


@contextlib.contextmanager
def _telling_refusals() -> Iterator[None]:
    try:
        yield
    except ResidualAuthError as error:
        raise ToolError(refusal_text(error)) from error


def guard_tools(
    stream: Stream | AsyncStream, server: FastMCP[Any], needs: ToolNeeds, **options: Unpack[GuardOptions]
) -> None:
    """From now on the server's tools run only when allowed, and one that has no need is refused."""
    if getattr(server, "_docket", None) is not None:
        raise bad_input("The server's background tasks are registered already. Guard it before it starts.", "server")
    guard = ToolGuard(stream, needs, options)
    for tool in server.local_provider._components.values():
        if isinstance(tool, Tool) and guard.knows(tool.name) and guard.guards(tool.name):
            _require_uncached(server, tool.name)
            _guarded(_Listed(guard, tool.name), tool)  # One that cannot be guarded is refused now.
    _lookups_of(server).guards.append(guard)


class _Lookups:
    """Takes the place of the two methods by which a server finds a tool to run."""

    def __init__(self, server: FastMCP[Any]) -> None:
        self.guards: list[ToolGuard] = []
        self._server = server
        self._get_tool, self._get_tasks = server.get_tool, server.get_tasks
        self._copies: weakref.WeakValueDictionary[int, Tool] = weakref.WeakValueDictionary()
        vars(server).update(get_tool=self.get_tool, get_tasks=self.get_tasks, _residualauth_lookups=self)

    async def get_tool(self, *args: Any, **kwargs: Any) -> Tool | None:
        found = await self._get_tool(*args, **kwargs)
        # The server's method calls itself to fall back on another version, and a second guard would charge again.
        if found is None or id(found) in self._copies:
            return found
        tool = self._with_guards(found)
        server, outer = _delegation.get() or (None, ())
        for listed in outer if server is self._server else ():
            tool = _guarded_or_refusing(self._server, listed, tool)
        if tool is not found:
            self._copies[id(tool)] = tool
        return tool

    async def get_tasks(self) -> Sequence[Any]:
        components = await self._get_tasks()
        return [self._with_guards(each, as_task=True) if isinstance(each, Tool) else each for each in components]

    def _with_guards(self, tool: Tool, as_task: bool = False) -> Tool:
        for guard in self.guards:
            tool = _guarded_or_refusing(self._server, _Listed(guard, tool.name), tool, as_task)
        return tool


def _lookups_of(server: FastMCP[Any]) -> _Lookups:
    return vars(server).get("_residualauth_lookups") or _Lookups(server)


def _require_uncached(server: FastMCP[Any], name: str) -> None:
    for cache in server.middleware:
        if not isinstance(cache, ResponseCachingMiddleware) or cache._call_tool_settings.get("enabled") is False:
            continue
        if cache._matches_tool_cache_settings(name):
            cause = "ResponseCachingMiddleware would give out its results unchecked, even after a revoke"
            raise unguardable(name, cause, "List it in the cache's `excluded_tools`")


def _guarded_or_refusing(server: FastMCP[Any], listed: _Listed, tool: Tool, as_task: bool = False) -> Tool:
    try:
        if not listed.guard.guards(listed.name):
            return tool
        _require_uncached(server, tool.name)
        return _guarded(listed, tool, as_task)
    except ResidualAuthError as error:
        text = refusal_text(error)

    async def refuse(*args: Any, **kwargs: Any) -> ToolResult:
        raise ToolError(text)

    if as_task and isinstance(tool, FunctionTool):
        return _copy(tool, fn=_with_signature_of(tool.fn, refuse))
    return _copy(tool, run=refuse, _run=refuse)


def _copy(tool: Tool, **members: Any) -> Tool:
    copy = tool.model_copy()
    vars(copy).update(members)
    return copy


def _guarded(listed: _Listed, tool: Tool, as_task: bool = False) -> Tool:
    """A task's worker calls the function of a `FunctionTool`, and the `run` of any other."""
    need = listed.guard.need(listed.name)
    if isinstance(tool, FunctionTool):
        if as_task or type(tool).run is FunctionTool.run:
            need.require_no_validation(listed.name, tool.fn)
            return _copy(tool, fn=_guarded_function(listed, tool.fn, tool.run_in_thread))
        need.require_fixed(listed.name, "its class has a `run` of its own", "Use a plain function tool")
    elif isinstance(tool, TransformedTool):
        if tool.fn is tool.forwarding_fn:
            parent = _guarded(listed.through(tool), tool.parent_tool)
            _, forward = tool._create_forwarding_transform(parent, tool.transform_args)
            return _copy(tool, parent_tool=parent, fn=forward, forwarding_fn=forward)
        cause = "its `transform_fn` may both act and change the arguments"
        need.require_fixed(listed.name, cause, "Put @stream.guard on the function that it forwards to")
    elif isinstance(tool, FastMCPProviderTool):
        return _guarded_in_mounted_server(listed, tool)

    async def run(arguments: dict[str, Any]) -> ToolResult:
        with _telling_refusals():
            sent = listed.guard.to_send(listed.name, arguments, tool.parameters, dict(listed.renamed))
        return await listed.call(sent, lambda: tool.run(sent))  # type: ignore[no-any-return]

    return _copy(tool, run=run)


def _guarded_in_mounted_server(listed: _Listed, tool: FastMCPProviderTool) -> Tool:
    """That server runs its own middleware and then looks the tool up, so the guard is put on what it finds."""
    server = tool._server
    _lookups_of(server)

    def delegate(run: Callable[[dict[str, Any]], Any]) -> Callable[[dict[str, Any]], Any]:
        async def delegated(arguments: dict[str, Any]) -> Any:
            current, outer = _delegation.get() or (None, ())
            with _delegating((server, (*outer, listed) if current is server else (listed,))):
                return await run(arguments)

        return delegated

    return _copy(tool, run=delegate(tool.run), _run=delegate(tool._run))


def _with_signature_of(function: Callable[..., Any], wrapper: Callable[..., Any]) -> Callable[..., Any]:
    functools.update_wrapper(wrapper, function)
    vars(wrapper)["__signature__"] = inspect.signature(function)
    return wrapper


@functools.lru_cache(maxsize=5000)  # FastMCP builds a validator for each function that it has not seen.
def _guarded_function(listed: _Listed, function: Callable[..., Any], in_thread: bool) -> Callable[..., Any]:
    signature = inspect.signature(function)
    from_client = inspect.signature(without_injected_parameters(function)).parameters

    async def blocking(work: Callable[[], Any]) -> Any:
        return await call_sync_fn_in_threadpool(work) if in_thread else work()

    async def guarded(*args: Any, **kwargs: Any) -> Any:
        async def work() -> Any:
            call = functools.partial(function, *args, **kwargs)
            result = call() if is_coroutine_function(function) else await blocking(call)
            return await result if inspect.isawaitable(result) else result

        arguments = arguments_by_name(signature, args, kwargs)
        result = await listed.call({name: arguments[name] for name in arguments if name in from_client}, work)
        # FastMCP would collect a generator's items itself, and hide why a revoke cut them short.
        with _telling_refusals():
            if inspect.isasyncgen(result):
                return [item async for item in result]
            return await blocking(lambda: list(result)) if inspect.isgenerator(result) else result

    return _with_signature_of(function, guarded)
