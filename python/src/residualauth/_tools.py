"""What the framework adapters share: a table of needs by tool name, and what a model is told of a refusal."""

import contextlib
import copy
from collections.abc import Awaitable, Callable, Container, Iterable, Iterator, Mapping
from typing import Any, Literal, TypeVar, cast

from ._approval import settings_of, with_input
from ._json import is_unused, json_form
from ._methods import StreamMethods
from ._needs import NeedFrom, NeedReader, Needs
from .errors import ResidualAuthError, bad_input, quote
from .models import GuardOptions

T = TypeVar("T")
ToolNeeds = Mapping[str, NeedFrom | Literal["unguarded"]]
"""For each tool's name, what a call of it needs. A tool that needs nothing must say so, as "unguarded"."""


def refusal_text(error: ResidualAuthError) -> str:
    """A reason, and never an invitation to repeat the call."""
    if error.interrupted:
        return f"Stopped while running, so part of the work may have been done. {error}"
    return f"Not allowed, and not run. {error}"


@contextlib.contextmanager
def _begun() -> Iterator[None]:
    """A denial of some further call, inside the tool, must not tell the model that this one never ran."""
    try:
        yield
    except ResidualAuthError as error:
        error.interrupted = True
        raise


class ToolGuard:
    def __init__(self, stream: StreamMethods, needs: ToolNeeds, options: GuardOptions) -> None:
        self._guard = stream._guard.with_options(options)
        self._asks = settings_of(options) is not None
        self._readers = {name: None if need == "unguarded" else NeedReader(need) for name, need in needs.items()}

    def require_exactly(self, names: Iterable[str]) -> None:
        """A misspelt name must not leave a tool unguarded in silence."""
        tools = set(names)
        for name in sorted(tools):
            self.guards(name)
        for name in sorted(self._readers.keys() - tools):
            raise bad_input(f"There is a need for {quote(name)}, and no such tool.", name)

    def knows(self, name: str) -> bool:
        return name in self._readers

    def guards(self, name: str) -> bool:
        if not self.knows(name):
            raise bad_input(f'The tool {quote(name)} has no need. Give it one, or "unguarded".', name)
        return self._readers[name] is not None

    def need(self, name: str) -> NeedReader:
        self.guards(name)
        return cast(NeedReader, self._readers[name])

    def to_send(
        self,
        name: str,
        arguments: Mapping[str, Any],
        schema: Mapping[str, Any],
        renamed: Mapping[str, str | None] | None = None,
    ) -> dict[str, Any]:
        """For a tool that takes JSON and parses it out of sight, as a remote one does: the arguments to check and send.

        Those that the need reads are spelt out with their defaults, and must fit the tool's schema as they are.
        Otherwise the ledger would be asked about "1_7", and the tool would act on 17.
        """
        from jsonschema import Draft202012Validator, validators  # Both come with the MCP package.
        from referencing import Registry

        need = self.need(name)
        if not need.reads_arguments:
            return dict(arguments)

        def is_read(key: Any) -> bool:
            return need.reads(key) or need.reads((renamed or {}).get(key))

        defaults = {
            key: copy.deepcopy(each["default"])
            for key, each in schema.get("properties", {}).items()
            if is_read(key) and isinstance(each, Mapping) and "default" in each
        }
        # To JSON Schema 17.0 is an integer, but it would name another resource than 17.
        types = Draft202012Validator.TYPE_CHECKER.redefine("integer", lambda _, value: type(value) is int)
        # An empty registry keeps a schema's references from being fetched.
        validator = validators.extend(Draft202012Validator, type_checker=types)(schema, registry=Registry())
        for error in validator.iter_errors(dict(arguments)):
            if error.path and is_read(key := error.path[0]) and not is_unused(error.instance):
                raise bad_input(f"The argument {quote(key)} does not fit the tool's schema: {error.message}.", key)
        return {**defaults, **arguments}

    def _needs(
        self,
        name: str,
        arguments: Mapping[str, Any],
        public: Container[str] | None,
        on_request: Mapping[str, Any] | None = None,
    ) -> Needs:
        read = self.need(name)
        try:
            needs = read(arguments, on_request)
        except (TypeError, AttributeError) as error:
            # A need may be written for JSON, as `order["id"]` is. It gets the same values in that form.
            try:
                needs = read(json_form(arguments), json_form(on_request))
            except (TypeError, AttributeError):
                raise error from None
        if not self._asks:
            return needs
        # What a framework injects beside the model's arguments may hold secrets, and is not shown to an approver.
        shown = {key: value for key, value in arguments.items() if public is None or key in public}
        return cast(Needs, with_input(needs, shown))

    def call(
        self, name: str, arguments: Mapping[str, Any], work: Callable[[], T], public: Container[str] | None = None
    ) -> T:
        return self._guard.call(name, self._needs(name, arguments, public), _begun()(work))

    async def call_async(
        self,
        name: str,
        arguments: Mapping[str, Any],
        work: Callable[[], Awaitable[T]],
        public: Container[str] | None = None,
        on_request: Mapping[str, Any] | None = None,
    ) -> T:
        async def begin() -> T:
            with _begun():
                return await work()

        return await self._guard.call_async(name, self._needs(name, arguments, public, on_request), begin)
