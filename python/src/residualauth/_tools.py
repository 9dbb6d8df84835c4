"""What the framework adapters share: a table of needs by tool name, and what a model is told of a refusal."""

from collections.abc import Awaitable, Callable, Container, Iterable, Mapping
from typing import Any, Literal, TypeVar, cast

from ._approval import settings_of, with_input
from ._methods import StreamMethods
from .errors import ResidualAuthError, bad_input, quote
from .guard import NeedFrom, Needs, need_reader
from .models import GuardOptions

T = TypeVar("T")
ToolNeeds = Mapping[str, NeedFrom | Literal["unguarded"]]
"""For each tool's name, what a call of it needs. A tool that needs nothing must say so, as "unguarded"."""

_JSON_TYPES: dict[str, tuple[type, ...]] = {
    "string": (str,),
    "integer": (int,),
    "number": (int, float),
    "boolean": (bool,),
    "array": (list,),
    "object": (dict,),
    "null": (type(None),),
}


def refusal_text(error: ResidualAuthError) -> str:
    """A reason, and never an invitation to repeat the call."""
    if error.interrupted:
        return f"Stopped while running, so part of the work may have been done. {error}"
    return f"Not allowed, and not run. {error}"


def _fits(value: object, schema: Any) -> bool:
    if not isinstance(schema, Mapping):
        return True
    if "anyOf" in schema:
        return any(_fits(value, option) for option in schema["anyOf"])
    kinds = schema.get("type", list(_JSON_TYPES))
    if not any(type(value) in _JSON_TYPES.get(kind, ()) for kind in ([kinds] if isinstance(kinds, str) else kinds)):
        return False
    return not isinstance(value, list) or all(_fits(item, schema.get("items")) for item in value)


def as_the_tool_reads(arguments: Mapping[str, Any], schema: Mapping[str, Any]) -> dict[str, Any]:
    """For a framework that parses arguments after its hook: fills in defaults, and refuses what it would convert.

    Otherwise the ledger would be asked about "1_7" and the tool would act on 17.
    """
    properties = schema.get("properties", {})
    for name, value in arguments.items():
        if not _fits(value, properties.get(name)):
            raise bad_input(f"The argument {quote(name)} is not of the type that the tool declares.", name)
    defaults = {
        name: each["default"] for name, each in properties.items() if isinstance(each, Mapping) and "default" in each
    }
    return {**defaults, **arguments}


class ToolGuard:
    def __init__(self, stream: StreamMethods, needs: ToolNeeds, options: GuardOptions) -> None:
        self._guard = stream._guard.with_options(options)
        self._asks = settings_of(options) is not None
        self._readers = {name: None if need == "unguarded" else need_reader(need) for name, need in needs.items()}

    def require_exactly(self, names: Iterable[str]) -> None:
        """A misspelt name must not leave a tool unguarded in silence."""
        tools = set(names)
        for name in sorted(tools):
            self.guards(name)
        for name in sorted(self._readers.keys() - tools):
            raise bad_input(f"There is a need for {quote(name)}, and no such tool.", name)

    def guards(self, name: str) -> bool:
        if name not in self._readers:
            raise bad_input(f'The tool {quote(name)} has no need. Give it one, or "unguarded".', name)
        return self._readers[name] is not None

    def _needs(self, name: str, arguments: Mapping[str, Any], public: Container[str] | None) -> Needs:
        read = self._readers[name]
        assert read is not None
        if not self._asks:
            return read(arguments)
        # What a framework injects beside the model's arguments may hold secrets, and is not shown to an approver.
        shown = {key: value for key, value in arguments.items() if public is None or key in public}
        return cast(Needs, with_input(read(arguments), shown))

    def call(
        self, name: str, arguments: Mapping[str, Any], work: Callable[[], T], public: Container[str] | None = None
    ) -> T:
        return self._guard.call(name, self._needs(name, arguments, public), work)

    async def call_async(
        self,
        name: str,
        arguments: Mapping[str, Any],
        work: Callable[[], Awaitable[T]],
        public: Container[str] | None = None,
    ) -> T:
        return await self._guard.call_async(name, self._needs(name, arguments, public), work)
