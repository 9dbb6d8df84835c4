"""Python values in their usual JSON form, with nothing lost."""

import dataclasses
import json
from collections.abc import Callable, Mapping, Set
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network
from pathlib import PurePath
from typing import Any
from uuid import UUID

from .errors import bad_input, quote

_LARGEST_EXACT = 2**53 - 1
"""The service reads numbers as doubles."""


def json_form(value: Any, otherwise: Callable[[Any], Any] = lambda value: value) -> Any:
    """A copy made of JSON's types. `otherwise` gets each value that has no such form."""
    if isinstance(value, Enum):
        return json_form(value.value, otherwise)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, datetime) and value.utcoffset() is not None:
        return value.astimezone(UTC).isoformat(timespec="microseconds" if value.microsecond % 1000 else "milliseconds")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{Decimal(value // timedelta(microseconds=1)) / 1000:f}ms"
    is_url = hasattr(type(value), "unicode_string")  # Pydantic's, which this package does not import.
    if is_url or isinstance(value, Decimal | UUID | PurePath | IPv4Address | IPv6Address | IPv4Network | IPv6Network):
        return str(value)
    if isinstance(value, Mapping):
        return {json_form(name, str): json_form(item, otherwise) for name, item in value.items()}
    if isinstance(value, Set):
        # In one order, so that a repeated call finds the approval of the first.
        return sorted((json_form(item, otherwise) for item in value), key=_order)
    if isinstance(value, list | tuple):
        return [json_form(item, otherwise) for item in value]
    if getattr(value, "__pydantic_root_model__", False):
        return json_form(value.root, otherwise)
    if (fields := getattr(type(value), "model_fields", None)) is not None:
        # Not `model_dump`: a serializer may show another value than the one that the tool reads.
        return json_form({getattr(fields.get(name), "alias", None) or name: item for name, item in value}, otherwise)
    if dataclasses.is_dataclass(value):
        return json_form({each.name: getattr(value, each.name) for each in dataclasses.fields(value)}, otherwise)
    return otherwise(value)


def _order(item: Any) -> tuple[int, Any]:
    if isinstance(item, int | float):
        return 0, item
    return (1, item) if isinstance(item, str) else (2, json.dumps(item, default=repr))


def is_unused(value: Any) -> bool:
    """Whether this is how models and proxies fill in an optional argument that they do not use."""
    return value is None or (isinstance(value, dict) and all(map(is_unused, value.values())))


def require_exact(value: Any, field: str = "") -> None:
    """Refuses an integer that the service would round."""
    if isinstance(value, int) and abs(value) > _LARGEST_EXACT:
        raise bad_input(f"{quote(field)} is an integer too large to be kept exactly. Give it as text.", field)
    if isinstance(value, dict):
        for name, item in value.items():
            require_exact(item, f"args.{name}" if field == "args" else name)
    elif isinstance(value, list):
        for item in value:
            require_exact(item, field)
