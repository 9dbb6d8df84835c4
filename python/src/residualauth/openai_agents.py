"""Guards function tools of the OpenAI Agents SDK."""

import copy
import json
from collections.abc import Sequence
from typing import Any, Unpack

from agents import FunctionTool, Tool
from agents.tool_context import ToolContext

from ._tools import ToolGuard, ToolNeeds, as_the_tool_reads, refusal_text
from .client import AsyncStream, Stream
from .errors import ResidualAuthError, bad_input, quote
from .models import GuardOptions

__all__ = ["guard_tools"]


def guard_tools(
    stream: Stream | AsyncStream, tools: Sequence[Tool], needs: ToolNeeds, **options: Unpack[GuardOptions]
) -> list[Tool]:
    """Copies of the tools that run only when allowed. A refusal is the tool's output, which gives the reason."""
    guard = ToolGuard(stream, needs, options)
    guard.require_exactly(tool.name for tool in tools)
    return [_guarded(guard, tool) if guard.guards(tool.name) else tool for tool in tools]


def _arguments(text: str) -> dict[str, Any]:
    try:
        arguments = json.loads(text or "{}")
    except ValueError:
        arguments = None
    if not isinstance(arguments, dict):
        raise bad_input("The arguments are not a JSON object.")
    return arguments


def _guarded(guard: ToolGuard, tool: Tool) -> FunctionTool:
    if not isinstance(tool, FunctionTool):
        raise bad_input(f'{quote(tool.name)} is no function tool, so it can only be "unguarded".', tool.name)

    async def invoke(context: ToolContext[Any], text: str) -> Any:
        try:
            arguments = as_the_tool_reads(_arguments(text), tool.params_json_schema)
            return await guard.call_async(tool.name, arguments, lambda: tool.on_invoke_tool(context, text))
        except ResidualAuthError as error:
            return refusal_text(error)

    guarded = copy.copy(tool)
    guarded.on_invoke_tool = invoke
    return guarded
