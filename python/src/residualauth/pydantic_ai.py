"""Guards a Pydantic AI toolset, of functions or of an MCP server."""

from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar, Unpack

from pydantic_ai import (
    AbstractToolset,
    ApprovalRequiredToolset,
    CombinedToolset,
    FunctionToolset,
    RunContext,
    Tool,
    ToolsetTool,
    WrapperToolset,
)
from pydantic_ai.exceptions import ToolFailed
from pydantic_ai.toolsets.function import FunctionToolsetTool

from ._tools import ToolGuard, ToolNeeds, refusal_text
from .client import AsyncStream, Stream
from .errors import ResidualAuthError
from .models import GuardOptions

__all__ = ["guard_tools"]

DepsT = TypeVar("DepsT")


_listed_as: ContextVar[dict[ToolGuard, str]] = ContextVar("residualauth.listed_as")
"""The name under which the current call's need is given. A wrapper may change it on the way to the tool."""


def _layers(toolset: AbstractToolset[Any]) -> Iterator[AbstractToolset[Any]]:
    yield toolset
    resolved = getattr(toolset, "_toolset", None)  # What a dynamic toolset stands for in this run.
    for inner in [getattr(toolset, "wrapped", None), resolved, *getattr(toolset, "toolsets", ())]:
        if isinstance(inner, AbstractToolset):
            yield from _layers(inner)


def _overrides(toolset: AbstractToolset[Any], method: str) -> bool:
    return getattr(type(toolset), method).__module__.split(".")[0] not in ("pydantic_ai", "residualauth")


def _may_change_arguments(toolset: AbstractToolset[Any]) -> bool:
    """The application's own code, between Pydantic AI's parser and a tool."""
    if getattr(toolset, "process_tool_call", None) is not None:
        return True
    return isinstance(toolset, WrapperToolset | CombinedToolset | FunctionToolset) and _overrides(toolset, "call_tool")


def _require_last(guard: ToolGuard, name: str, toolset: AbstractToolset[Any]) -> None:
    for layer in _layers(toolset):
        if _may_change_arguments(layer):
            cause = f"{type(layer).__name__} may change its arguments after the check"
            guard.need(name).require_fixed(name, cause, "Change them in a WrapperToolset around the guarded one")
        if isinstance(layer, FunctionToolset) and name in layer.tools:
            guard.need(name).require_no_validation(name, layer.tools[name].function)


@dataclass
class _GuardedToolset(WrapperToolset[DepsT]):
    guard: ToolGuard

    async def call_tool(
        self, name: str, tool_args: dict[str, Any], ctx: RunContext[DepsT], tool: ToolsetTool[DepsT]
    ) -> Any:
        listed = _listed_as.get({}).get(self.guard, name)
        reset = _listed_as.set({key: each for key, each in _listed_as.get({}).items() if key is not self.guard})
        try:
            if not self.guard.guards(listed):
                return await self.wrapped.call_tool(name, tool_args, ctx, tool)
            _require_last(self.guard, listed, self.wrapped)
            if self._is_remote(tool):
                tool_args = self.guard.to_send(listed, tool_args, tool.tool_def.parameters_json_schema)
            return await self.guard.call_async(
                listed, tool_args, lambda: self.wrapped.call_tool(name, tool_args, ctx, tool)
            )
        except ResidualAuthError as error:
            # `ModelRetry` would tell the model to try again.
            raise ToolFailed(refusal_text(error)) from error
        finally:
            _listed_as.reset(reset)

    def _is_remote(self, tool: ToolsetTool[DepsT]) -> bool:
        while hasattr(tool, "source_tool"):
            tool = tool.source_tool
        kinds = (kind for layer in _layers(self.wrapped) for kind in type(layer).__mro__)
        return not isinstance(tool, FunctionToolsetTool) and any(kind.__module__ == "pydantic_ai.mcp" for kind in kinds)


@dataclass
class _NamingToolset(WrapperToolset[DepsT]):
    """Tells the guards inside the application's wrappers under which name a call came."""

    guard: ToolGuard

    async def call_tool(
        self, name: str, tool_args: dict[str, Any], ctx: RunContext[DepsT], tool: ToolsetTool[DepsT]
    ) -> Any:
        reset = _listed_as.set({**_listed_as.get({}), self.guard: name})
        try:
            return await self.wrapped.call_tool(name, tool_args, ctx, tool)
        finally:
            _listed_as.reset(reset)


def guard_tools(
    stream: Stream | AsyncStream,
    tools: AbstractToolset[DepsT] | Sequence[Tool[DepsT] | Callable[..., Any]],
    needs: ToolNeeds,
    **options: Unpack[GuardOptions],
) -> AbstractToolset[DepsT]:
    """A toolset whose tools run only when allowed. One that turns up later, with no need, is refused."""
    guard = ToolGuard(stream, needs, options)
    toolset = tools if isinstance(tools, AbstractToolset) else FunctionToolset[DepsT](tools)
    if isinstance(toolset, FunctionToolset):
        guard.require_exactly(toolset.tools)
    if _can_go_inside(toolset):
        return _NamingToolset(toolset.visit_and_replace(lambda leaf: _GuardedToolset(leaf, guard)), guard)
    for name in filter(guard.guards, needs):
        _require_last(guard, name, toolset)
    return _GuardedToolset(toolset, guard)


def _can_go_inside(toolset: AbstractToolset[Any]) -> bool:
    """Whether a wrapper may change or put off a call, and none has tools of its own, whose calls go no further in."""
    wrappers = [each for each in _layers(toolset) if isinstance(each, WrapperToolset)]
    intervenes = any(_may_change_arguments(each) or isinstance(each, ApprovalRequiredToolset) for each in wrappers)
    return intervenes and not any(_overrides(each, "get_tools") for each in wrappers)
