"""Guards a Pydantic AI toolset, of functions or of an MCP server."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, Unpack

from pydantic_ai import AbstractToolset, FunctionToolset, RunContext, Tool, ToolsetTool, WrapperToolset
from pydantic_ai.exceptions import ToolFailed

from ._tools import ToolGuard, ToolNeeds, refusal_text
from .client import AsyncStream, Stream
from .errors import ResidualAuthError
from .models import GuardOptions

__all__ = ["guard_tools"]

DepsT = TypeVar("DepsT")


@dataclass
class _GuardedToolset(WrapperToolset[DepsT]):
    guard: ToolGuard

    async def call_tool(
        self, name: str, tool_args: dict[str, Any], ctx: RunContext[DepsT], tool: ToolsetTool[DepsT]
    ) -> Any:
        try:
            if not self.guard.guards(name):
                return await self.wrapped.call_tool(name, tool_args, ctx, tool)
            return await self.guard.call_async(
                name, tool_args, lambda: self.wrapped.call_tool(name, tool_args, ctx, tool)
            )
        except ResidualAuthError as error:
            # `ModelRetry` would tell the model to try again.
            raise ToolFailed(refusal_text(error)) from error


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
    return _GuardedToolset(toolset, guard)
