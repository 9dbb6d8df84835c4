"""What the service takes and gives. Answers that decide something are classes, and listings are typed dictionaries."""

from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum
from pathlib import PurePath
from typing import Any, Literal, NotRequired, Required, Self, TypedDict
from uuid import UUID

Json = dict[str, Any]
Privilege = Literal["View", "Operate", "Manage", "Administer"]
Role = Literal["principal", "gate", "auditor"]
Time = int | str | datetime
"""Ticks on a logical stream. On a wall stream: Unix milliseconds, ISO 8601, or a datetime with a zone."""
Duration = int | str | timedelta
"""Ticks on a logical stream. On a wall stream: milliseconds, text such as "2h", or a timedelta."""
Scalar = str | int | float | bool
Value = Scalar | date | time | timedelta | Decimal | UUID | Enum | PurePath
"""What is not JSON is sent in its usual JSON form."""
Args = Mapping[str, Value | Sequence[Value] | Set[Value] | None]


class FurtherNeed(TypedDict):
    action: str
    resource: str
    purpose: NotRequired[str | None]


class _Call(FurtherNeed, total=False):
    args: Args
    also: Sequence[FurtherNeed]
    via: str


class Need(_Call, total=False):
    """What a guarded call needs. Without `actor`, it is checked for the principal that the token belongs to."""

    actor: str
    tool: str
    input: str
    """The tool's whole input. Only its digest is recorded; an approver sees it, and the approval is bound to it."""


class RequestInput(Need, total=False):
    note: str
    ttl: Duration
    sealed: bool


class Approval(TypedDict, total=False):
    timeout_s: float
    """How long to wait for the answer. By default 300."""
    note: str
    """Why, for the approver."""
    on_waiting: Callable[[Json], object]
    """Called with the request when it is made, and every two seconds while it is open."""


class GuardOptions(TypedDict, total=False):
    """What holds for every call of a guard. The adapters pass these on unchanged."""

    via: str
    """Only grants that come through this principal count, whatever a need says."""
    approval: bool | Approval
    """When a call is denied, ask a person for it and wait."""


class When(TypedDict, total=False):
    at: int | None
    time: Time | None


class Page(When, total=False):
    after: int
    limit: int


class Query(_Call, When):
    actor: str


class Envelope(TypedDict, total=False):
    id: str
    t: Time
    channel: str


class Attempt(_Call, Envelope, total=False):
    actor: Required[str]
    tool: str


class Terms(TypedDict, total=False):
    privilege: Privilege
    purpose: str | None
    delegable: bool
    valid_from: Time | None
    valid_until: Time | None
    ttl: Duration
    parent: str | None
    actions: Sequence[str]
    where: Mapping[str, Mapping[str, Any]]
    budget: Mapping[str, int]
    period: Duration
    note: str
    via: str


class Grant(Terms, Envelope):
    grant_id: str
    issuer: str
    subject: str
    resource: str


class DelegationTerms(Terms, total=False):
    resource: str
    issuer: str
    id: str


@dataclass(frozen=True, slots=True)
class Reason:
    code: str
    grant_id: str | None = None
    term: str | None = None

    @classmethod
    def list_from(cls, answer: Json) -> list[Self]:
        return [cls(each["code"], each.get("grant_id"), each.get("term")) for each in answer.get("reasons", ())]


@dataclass(frozen=True, slots=True)
class Decision:
    """The answer to a check. It is true only when allowed, so `if stream.check(...)` means what it says."""

    allowed: bool
    at: int
    time: int
    path: list[str]
    reasons: list[Reason]
    remaining: dict[str, int] | None
    raw: Json = field(repr=False, compare=False)
    """The answer as the service sent it."""

    def __bool__(self) -> bool:
        return self.allowed

    @property
    def invalid(self) -> str | None:
        """Why the query is bad input, where `on_invalid="deny"` denied it for that."""
        return str(self.raw["message"]) if self.raw.get("invalid") else None

    @classmethod
    def from_json(cls, raw: Json) -> Self:
        allowed = raw["allowed"] is True
        return cls(
            allowed, raw["at"], raw["time"], raw.get("path", []), Reason.list_from(raw), raw.get("remaining"), raw
        )


@dataclass(frozen=True, slots=True)
class Verdict:
    """What the ledger made of an event. It is true only when the outcome is "accepted" or "allow"."""

    seq: int
    t: int
    outcome: Literal["accepted", "rejected", "ignored", "allow", "deny"]
    path: list[str]
    reasons: list[Reason]
    code: str | None
    message: str | None
    parent: str | None
    ended: int | None
    remaining: dict[str, int] | None
    valid_until: int | None
    """When a grant that was given a `ttl` really ends."""
    raw: Json = field(repr=False, compare=False)
    """The answer as the service sent it."""

    def __bool__(self) -> bool:
        return self.outcome in ("accepted", "allow")

    @classmethod
    def from_json(cls, raw: Json) -> Self:
        optional = {name: raw.get(name) for name in ("code", "message", "parent", "ended", "remaining", "valid_until")}
        rest: Json = {"path": raw.get("path", []), "reasons": Reason.list_from(raw), **optional}
        return cls(raw["seq"], raw["t"], raw["outcome"], raw=raw, **rest)


@dataclass(frozen=True, slots=True)
class Delegation:
    """A sub-agent: its grant, the name that the service made for it, and its token, which `repr` leaves out."""

    grant_id: str
    subject: str
    token: str = field(repr=False)
    token_id: str
    valid_until: int | None


class GrantView(TypedDict):
    grant_id: str
    issuer: str
    subject: str
    resource: str
    privilege: Privilege
    purpose: str | None
    delegable: bool
    valid_from: int
    valid_until: int | None
    parent: str | None
    state: Literal["effective", "pending", "expired", "revoked", "cascade_revoked"]
    seq: int
    t: int
    actions: NotRequired[list[str]]
    where: NotRequired[dict[str, Json]]
    budget: NotRequired[dict[str, int]]
    period: NotRequired[int]
    remaining: NotRequired[dict[str, int]]
    available: NotRequired[dict[str, int]]
    renews_at: NotRequired[int]
    replaces: NotRequired[str]
    origin: NotRequired[Literal["sub-agent", "approval"]]
    usable_for: NotRequired[list[str]]
    note: NotRequired[str]
    ended_at: NotRequired[int]
    ended_by: NotRequired[str]


class Moment(TypedDict):
    at: int
    time: int


class LedgerView(Moment):
    grants: list[GrantView]
    next: NotRequired[int]


class ResidualView(LedgerView):
    digest: str


class GraphView(Moment):
    coordinates: list[Json]
    next: NotRequired[int]


class WhoView(Moment):
    actors: list[str]
    paths: list[list[str]]
    terms: NotRequired[list[Json]]
    limited: NotRequired[list[Json]]
    similar: NotRequired[list[str]]


class WhatView(Moment):
    owner: bool
    grants: list[GrantView]
    unknown: NotRequired[bool]
    similar: NotRequired[list[str]]


class ImpactView(Moment):
    ended: list[str]
    loses: list[Json]
    keeps: list[Json]


class StreamInfo(TypedDict):
    stream: str
    policy: Json
    head: int
    t: int
    time: int
    added_actions: NotRequired[dict[str, Privilege]]
    principal: NotRequired[str]


class StreamHead(TypedDict):
    stream: str
    head: int


class EventPage(TypedDict):
    events: list[Json]
    next: int | None


class Place(TypedDict):
    stream: str
    at: NotRequired[int]


class PolicyOptions(TypedDict, total=False):
    revocation: Literal["cascading", "persistent"]
    clock: Literal["logical", "wall"]
    revokers: Literal["issuer", "chain"]
    max_depth: int
    actions: Mapping[str, Privilege]
