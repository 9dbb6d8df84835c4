"""From a tool's arguments to its needs, and from those to the one attempt that is recorded."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ._json import is_unused, json_form
from .errors import ResidualAuthError, bad_input, quote
from .models import Json, Need

Needs = Need | Sequence[Need]
NeedFrom = Needs | Callable[..., Needs]
"""What a call needs, or a function that says so. It is given those of the tool's arguments that it names."""

_OF_THE_CALL = ("actor", "args", "via", "tool", "input")
OF_EACH_NEED = ("action", "resource", "purpose")


def _as_json(need: Mapping[str, Any]) -> Json:
    for field in need.keys() - {*_OF_THE_CALL, *OF_EACH_NEED, "also"}:
        raise bad_input(f"{quote(field)} is not a field of a need.", field)
    given = {field: json_form(value) for field, value in need.items() if value is not None or field == "actor"}
    if isinstance(given.get("args"), dict):
        given["args"] = {name: value for name, value in given["args"].items() if not is_unused(value)}
    return given


def one_attempt(needs: Needs) -> Json:
    """Several needs are one attempt, so that a call is allowed whole and charged once."""
    listed: list[Any] = list(needs) if isinstance(needs, list | tuple) else [needs]
    if not listed or not all(isinstance(need, Mapping) for need in listed):
        raise bad_input('A guarded call must need something: give a dictionary with "action" and "resource".')
    first, *rest = map(_as_json, listed)
    also = list(first.get("also", ()))
    for need in rest:
        for field in _OF_THE_CALL:
            if field in need and need[field] != first.get(field):
                raise bad_input(f'"{field}" belongs to the whole call. Give it in the first need.', field)
        also += [{field: need[field] for field in OF_EACH_NEED if field in need}, *need.get("also", ())]
    return {**first, "also": also} if also else first


class NeedReader:
    """Gives a call's needs from its arguments by name."""

    def __init__(self, need: NeedFrom) -> None:
        self._need = need
        parameters = inspect.signature(need).parameters.values() if callable(need) else ()
        self._named = {each.name: each for each in parameters if each.kind is not each.VAR_KEYWORD}
        self._takes_all = len(self._named) < len(parameters)
        self.reads_arguments = bool(parameters)

    def reads(self, name: object) -> bool:
        return self._takes_all or name in self._named

    def __call__(self, arguments: Mapping[str, Any], on_request: Mapping[str, Any] | None = None) -> Needs:
        """The need gets one of `on_request` only by naming it."""
        if not callable(self._need):
            return self._need
        given = {name: value for name, value in (on_request or {}).items() if name in self._named}
        given |= {name: value for name, value in arguments.items() if self.reads(name)}
        for name, each in self._named.items():
            if name not in given and each.default is each.empty:
                raise bad_input(f"The call has no argument {quote(name)}.", name)
        return self._need(**given)

    def require_parameters(self, tool: inspect.Signature, name: str) -> None:
        """Finds a misspelt name when the tool is defined, and not at its first call."""
        if any(each.kind is each.VAR_KEYWORD for each in tool.parameters.values()):
            return
        for each in self._named.values():
            if each.name not in tool.parameters and each.default is each.empty:
                raise bad_input(f"The need names {quote(each.name)}, which is no parameter of {name}.", each.name)

    def require_fixed(self, name: str, cause: str, remedy: str) -> None:
        """For a tool in which arguments can change after the last place where a guard can sit."""
        if self.reads_arguments:
            raise unguardable(name, cause, f"{remedy}, or give it a need that reads no argument")

    def require_no_validation(self, name: str, function: object) -> None:
        """`functools.wraps` carries Pydantic's mark outwards, so it shows through other decorators too."""
        if callable(getattr(function, "raw_function", None)):
            cause = "@validate_call converts its arguments after the check"
            self.require_fixed(name, cause, "Put the guard below @validate_call, or drop that in a framework's tool")


def unguardable(name: str, cause: str, remedy: str) -> ResidualAuthError:
    return bad_input(f"The tool {quote(name)} cannot be guarded: {cause}. {remedy}.", name)


def arguments_by_name(signature: inspect.Signature, args: Sequence[Any], kwargs: Mapping[str, Any]) -> dict[str, Any]:
    """What a function's body will see, defaults included."""
    bound = signature.bind(*args, **kwargs)
    bound.apply_defaults()
    return {**kwargs, **bound.arguments}
