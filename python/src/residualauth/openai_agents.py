"""Guards function tools of the OpenAI Agents SDK."""

import copy
import functools
import inspect
import json
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, Unpack

from agents import FunctionTool, Tool
from agents.tool_context import ToolContext

from ._needs import arguments_by_name, unguardable
from ._tools import ToolGuard, ToolNeeds, refusal_text
from .client import AsyncStream, Stream
from .errors import ResidualAuthError, bad_input, quote
from .models import GuardOptions

__all__ = ["guard_tools"]

_Invoke = Callable[[ToolContext[Any], str], Awaitable[Any]]


def guard_tools(
    stream: Stream | AsyncStream, tools: Sequence[Tool], needs: ToolNeeds, **options: Unpack[GuardOptions]
) -> list[Tool]:
    """Copies of the tools that run only when allowed. A refusal is the tool's output, which gives the reason."""
    guard = ToolGuard(stream, needs, options)
    guard.require_exactly(tool.name for tool in tools)
    return [_guarded(guard, tool) if guard.guards(tool.name) else tool for tool in tools]


def _guarded(guard: ToolGuard, tool: Tool) -> FunctionTool:
    if not isinstance(tool, FunctionTool):
        raise bad_input(f'{quote(tool.name)} is no function tool, so it can only be "unguarded".', tool.name)
    guarded = copy.copy(tool)
    if hasattr(guarded, "__wrapped__"):
        # The copy has an invoker of its own, which keeps the SDK's handling of bad input and of failures.
        invoker: Any = guarded.on_invoke_tool
        invoker._invoke_tool_impl = _telling_refusals(_after_parsing(guard, guarded))
    else:
        guarded.on_invoke_tool = _telling_refusals(_on_json(guard, tool))
    return guarded


def _telling_refusals(invoke: _Invoke) -> _Invoke:
    @functools.wraps(invoke)
    async def telling(context: ToolContext[Any], text: str) -> Any:
        try:
            return await invoke(context, text)
        except ResidualAuthError as error:
            # The SDK's mark for an error's text, which it then does not hold to the tool's `output_type`.
            vars(context)["_function_tool_default_failure_handled"] = True
            return refusal_text(error)

    return telling


def _after_parsing(guard: ToolGuard, tool: FunctionTool) -> _Invoke:
    """The SDK can parse a call ahead of time, and then runs the function with those very values."""
    invoker: Any = tool.on_invoke_tool
    guard.need(tool.name).require_no_validation(tool.name, tool.__wrapped__)
    try:
        run = invoker._invoke_tool_impl
        schema = inspect.getclosurevars(inspect.unwrap(run)).nonlocals["schema"]
        parse = inspect.getclosurevars(inspect.unwrap(run)).nonlocals["_prepare_arguments"]
    except (AttributeError, KeyError, TypeError):
        cause = "this release of openai-agents does not show its parsed arguments"
        raise unguardable(tool.name, cause, "Put @stream.guard below @function_tool") from None
    parameters = list(schema.signature.parameters.values())
    signature = inspect.Signature(parameters[1:] if schema.takes_context else parameters)

    @functools.wraps(run)
    async def invoke(context: ToolContext[Any], text: str) -> Any:
        parsed = context._function_tool_arguments or parse(text, context.tool_name)
        context._function_tool_arguments = None

        def work() -> Awaitable[Any]:
            context._function_tool_arguments = parsed
            return run(context, text)  # type: ignore[no-any-return]

        return await guard.call_async(tool.name, arguments_by_name(signature, parsed.args, parsed.kwargs), work)

    return invoke


def _on_json(guard: ToolGuard, tool: FunctionTool) -> _Invoke:
    """An MCP tool, an agent, or a handler of the application's own, all of which are given JSON text."""
    need, title = guard.need(tool.name), str(tool.params_json_schema.get("title"))
    if title.endswith("_args"):  # The title that `function_tool` gives.
        need.require_fixed(tool.name, "its `on_invoke_tool` was replaced, and hides the parser", "Guard it first")
    if tool._is_codex_tool or (tool._is_agent_tool and title != "AgentAsToolInput"):
        cause = "the SDK converts its parameters where no guard can follow"
        need.require_fixed(tool.name, cause, "Run the agent from a function tool")

    async def invoke(context: ToolContext[Any], text: str) -> Any:
        given = _json_object(text)
        arguments = guard.to_send(tool.name, given, tool.params_json_schema)
        sent = text if arguments == given else json.dumps(arguments)
        return await guard.call_async(tool.name, arguments, lambda: tool.on_invoke_tool(context, sent))

    return invoke


def _json_object(text: str) -> dict[str, Any]:
    try:
        arguments = json.loads(text or "{}")
    except ValueError:
        arguments = None
    if not isinstance(arguments, dict):
        raise bad_input("The arguments are not a JSON object.")
    return arguments
