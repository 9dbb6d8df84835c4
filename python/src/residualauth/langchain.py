"""Guards LangChain tools, for `create_agent`, LangGraph's `ToolNode`, or a direct `invoke`."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, Unpack

from langchain_core.messages import ToolMessage
from langchain_core.tools import BaseTool

from ._tools import ToolGuard, ToolNeeds, refusal_text
from .client import AsyncStream, Stream
from .errors import ResidualAuthError
from .models import GuardOptions

__all__ = ["guard_tools"]

ToolT = TypeVar("ToolT", bound=BaseTool)


def guard_tools(
    stream: Stream | AsyncStream, tools: Sequence[ToolT], needs: ToolNeeds, **options: Unpack[GuardOptions]
) -> list[ToolT]:
    """Copies of the tools that run only when allowed. A refusal is a `ToolMessage` with the status "error"."""
    guard = ToolGuard(stream, needs, options)
    guard.require_exactly(tool.name for tool in tools)
    return [_guarded(guard, tool) if guard.guards(tool.name) else tool for tool in tools]


def _borrows_run(tool: BaseTool) -> bool:
    return type(tool)._arun is BaseTool._arun or hasattr(tool, "coroutine")


def _guarded(guard: ToolGuard, tool: ToolT) -> ToolT:
    copy = tool.model_copy()

    blocking = getattr(tool, "func", None) or tool._run
    awaiting = getattr(tool, "coroutine", None) or (blocking if _borrows_run(tool) else tool._arun)
    for function in (blocking, awaiting):
        guard.need(tool.name).require_no_validation(tool.name, function)

    public = tool.args

    def by_name(function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> dict[str, Any]:
        """An argument that the schema left out takes the default of the function that runs."""
        parameters = inspect.signature(function).parameters.values()
        defaults = {each.name: each.default for each in parameters if each.default is not each.empty}
        # A tool of one input gets it by place, and its schema may name it otherwise than its function does.
        names = [each.name for each in parameters if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)]
        by_place = dict(zip(names, args, strict=False)) | dict(zip(tool.args, args, strict=False)) if args else {}
        return {**defaults, **by_place, **kwargs}

    def refusal(error: ResidualAuthError, call_id: str | None) -> ToolMessage:
        if call_id is None:
            raise error
        return ToolMessage(refusal_text(error), tool_call_id=call_id, name=tool.name, status="error")

    # These two get the arguments after LangChain has parsed them, so the ledger is asked about what the tool acts on.
    @functools.wraps(tool._run)
    def _run(*args: Any, **kwargs: Any) -> Any:
        return guard.call(tool.name, by_name(blocking, args, kwargs), lambda: tool._run(*args, **kwargs), public)

    # LangChain reads the signature of `_run` for a tool that has no `_arun` of its own.
    @functools.wraps(tool._run if type(tool)._arun is BaseTool._arun else tool._arun)
    async def _arun(*args: Any, **kwargs: Any) -> Any:
        arguments = by_name(awaiting, args, kwargs)
        return await guard.call_async(tool.name, arguments, lambda: tool._arun(*args, **kwargs), public)

    def run(*args: Any, **kwargs: Any) -> Any:
        try:
            return type(tool).run(copy, *args, **kwargs)
        except ResidualAuthError as error:
            return refusal(error, kwargs.get("tool_call_id"))

    async def arun(*args: Any, **kwargs: Any) -> Any:
        try:
            return await type(tool).arun(copy, *args, **kwargs)
        except ResidualAuthError as error:
            return refusal(error, kwargs.get("tool_call_id"))

    # The copy keeps its class, which LangGraph inspects to inject state.
    vars(copy).update(_run=_run, _arun=_arun, run=run, arun=arun)
    return copy
