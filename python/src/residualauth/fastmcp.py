"""Guards the tools of a FastMCP server."""

from typing import Any, Unpack

from fastmcp import FastMCP
from fastmcp.exceptions import ToolError
from fastmcp.server.middleware import CallNext, Middleware, MiddlewareContext
from fastmcp.tools import ToolResult

from ._tools import ToolGuard, ToolNeeds, as_the_tool_reads, refusal_text
from .client import AsyncStream, Stream
from .errors import ResidualAuthError
from .models import GuardOptions

__all__ = ["guard_tools"]


class _GuardMiddleware(Middleware):
    def __init__(self, server: FastMCP[Any], guard: ToolGuard) -> None:
        self._server = server
        self._guard = guard

    async def on_call_tool(self, context: MiddlewareContext[Any], call_next: CallNext[Any, ToolResult]) -> ToolResult:
        name = context.message.name
        try:
            if not self._guard.guards(name):
                return await call_next(context)
            tool = await self._server.get_tool(name)
            arguments = as_the_tool_reads(context.message.arguments or {}, tool.parameters if tool else {})
            return await self._guard.call_async(name, arguments, lambda: call_next(context))
        except ResidualAuthError as error:
            raise ToolError(refusal_text(error)) from error


def guard_tools(
    stream: Stream | AsyncStream, server: FastMCP[Any], needs: ToolNeeds, **options: Unpack[GuardOptions]
) -> None:
    """From now on the server's tools run only when allowed, and one that has no need is refused.

    Call it after adding any middleware that changes arguments, so that the ledger sees what the tool gets.
    """
    server.add_middleware(_GuardMiddleware(server, ToolGuard(stream, needs, options)))
