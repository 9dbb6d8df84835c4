"""The service's methods, each defined once for both clients. To add one, add an `@operation` here."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack, cast

from . import models as m
from ._approval import read_request, request_path
from ._needs import NeedFrom
from ._operation import Request, Steps, new_idempotency_key, operation
from ._session import Session
from ._tracing import active_trace_id
from .errors import bad_input, quote
from .guard import Decorator, Guard


def stream_path(name: str) -> str:
    """The name goes into a URL, where anything else could name another route."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._:-]{0,127}", name):
        rule = "use up to 128 letters, digits and . _ : -, starting with a letter or digit"
        raise bad_input(f"{quote(name)} is not a stream name: {rule}.", "stream")
    return f"/v1/streams/{name}"


def _given(**fields: object) -> m.Json:
    return {name: value for name, value in fields.items() if value is not None}


def _keyed(fields: Mapping[str, Any]) -> m.Json:
    """With an idempotency key, so that a request whose answer was lost can be sent again."""
    if not isinstance(fields, Mapping):
        raise bad_input(f"Expected an event as a dictionary, but got {quote(fields)}.")
    return {**fields, "id": new_idempotency_key() if fields.get("id") is None else fields["id"]}


class ClientMethods:
    @operation
    def streams(self) -> Steps[list[m.StreamHead]]:
        """The streams that the token is for."""
        return cast(list[m.StreamHead], (yield Request("GET", "/v1/streams"))["streams"])

    @operation
    def diff(self, left: m.Place, right: m.Place) -> Steps[m.Json]:
        """Whether any future can tell two checkpoints apart, and if so, a short one that does."""
        return cast(m.Json, (yield Request("POST", "/v1/diff", {"left": left, "right": right}, slow=True)))

    @operation
    def me(self) -> Steps[m.Json]:
        """Whom the token stands for."""
        return cast(m.Json, (yield Request("GET", "/v1/me")))

    @operation
    def mint(
        self,
        principal: str,
        *,
        streams: Sequence[str],
        role: m.Role = "principal",
        ttl: m.Duration = "1h",
        audience: str | None = None,
    ) -> Steps[str]:
        """A new token. Only the administrator may mint one. With `audience`, it is for that gate alone."""
        length = f"{ttl}ms" if isinstance(ttl, int) else ttl
        body = {"principal": principal, "role": role, "streams": streams, "ttl": length}
        if audience is not None:
            body["audience"] = audience
        return cast(str, (yield Request("POST", "/v1/tokens", body))["token"])

    @operation
    def withdraw(
        self, *, token: str | None = None, id: str | None = None, principal: str | None = None
    ) -> Steps[m.Json]:
        """Ends one token, or all of a principal's so far, on every node."""
        body = _given(token=token, id=id, principal=principal)
        return cast(m.Json, (yield Request("POST", "/v1/tokens/withdraw", body)))

    @operation
    def tokens(
        self, *, principal: str | None = None, after: int | None = None, limit: int | None = None
    ) -> Steps[m.Json]:
        """A page of what was minted, for an auditor."""
        query = {"principal": principal, "after": after, "limit": limit}
        return cast(m.Json, (yield Request("GET", "/v1/tokens", query=query)))

    @operation
    def withdrawals(
        self, *, principal: str | None = None, after: int | None = None, limit: int | None = None
    ) -> Steps[m.Json]:
        """A page of what was withdrawn, for an auditor."""
        query = {"principal": principal, "after": after, "limit": limit}
        return cast(m.Json, (yield Request("GET", "/v1/tokens/withdrawals", query=query)))


class StreamMethods:
    def __init__(self, session: Session, name: str) -> None:
        self.name = name
        self._path = stream_path(name)
        self._session = session
        self._guard = Guard(session, self._path)

    def guard(self, need: NeedFrom, **options: Unpack[m.GuardOptions]) -> Decorator:
        """Decorates a tool so that each call records an attempt and runs only on allow, or raises `DeniedError`.

        When the authority ends, a coroutine is cancelled and a generator stops at its next step. A blocking function
        cannot be interrupted: it looks at `current_authority()`, and its result is withheld.
        """
        return cast(Decorator, lambda tool: self._guard.with_options(options).wrap(tool, need))

    def _append(self, events: Sequence[Mapping[str, Any]], expected_seq: int | None = None) -> Steps[list[m.Verdict]]:
        body = _given(events=[_keyed(event) for event in events], expected_seq=expected_seq)
        answer = yield Request("POST", f"{self._path}/events", body)
        return [m.Verdict.from_json(verdict) for verdict in answer["verdicts"]]

    def _apply(self, event: Mapping[str, Any]) -> Steps[m.Verdict]:
        return (yield from self._append([event]))[0]

    def _ask(self, name: str, query: Mapping[str, object]) -> Steps[Any]:
        """Without a `limit`, the pages of a projection are joined, all at the first one's checkpoint and instant."""
        whole = yield Request("GET", f"{self._path}/{name}", query=query)
        while "next" in whole and query.get("limit") is None:
            position = {"at": whole["at"], "time": whole["time"], "after": whole.pop("next")}
            page = yield Request("GET", f"{self._path}/{name}", query={**query, **position})
            for items in ("grants", "coordinates"):
                whole.get(items, []).extend(page.get(items, []))
            whole.update(_given(next=page.get("next")))
        return whole

    @operation
    def info(self) -> Steps[m.StreamInfo]:
        """The policy and the head."""
        return cast(m.StreamInfo, (yield Request("GET", self._path)))

    @operation
    def append(self, events: Sequence[Mapping[str, Any]], *, expected_seq: int | None = None) -> Steps[list[m.Verdict]]:
        """Records a batch, whole or not at all, and gives each event's verdict."""
        return self._append(events, expected_seq)

    @operation
    def apply(self, event: Mapping[str, Any]) -> Steps[m.Verdict]:
        """Records one event."""
        return self._apply(event)

    @operation
    def grant(self, **fields: Unpack[m.Grant]) -> Steps[m.Verdict]:
        """Records a grant. A `ttl` sets its window's length, within its parent's."""
        return m.Verdict.from_json((yield Request("POST", f"{self._path}/grant", _keyed(fields))))

    @operation
    def revoke(
        self, *, grant_id: str, by: str, note: str | None = None, **envelope: Unpack[m.Envelope]
    ) -> Steps[m.Verdict]:
        """Ends a grant and, on a cascading stream, everything below it."""
        return self._apply({**envelope, **_given(note=note), "type": "revoke", "grant_id": grant_id, "by": by})

    @operation
    def amend(self, *, by: str, actions: Mapping[str, m.Privilege], **envelope: Unpack[m.Envelope]) -> Steps[m.Verdict]:
        """Adds actions to the stream's policy."""
        return self._apply({**envelope, "type": "amend", "by": by, "actions": actions})

    @operation
    def reissue(
        self,
        *,
        grant_id: str,
        subject: str | None = None,
        ttl: m.Duration | None = None,
        dry_run: bool | None = None,
        id: str | None = None,
    ) -> Steps[m.Json]:
        """Renews a grant or hands it over, with the live grants below it. Only the administrator may."""
        body = _keyed(_given(grant_id=grant_id, subject=subject, ttl=ttl, dry_run=dry_run, id=id))
        return cast(m.Json, (yield Request("POST", f"{self._path}/reissue", body)))

    @operation
    def attempt(self, **fields: Unpack[m.Attempt]) -> Steps[m.Verdict]:
        """A check that is recorded, and charged to the budgets on its path."""
        # A repeat under the caller's own key may come from another trace, and must still be the same event.
        traced = {} if "id" in fields else _given(trace_id=active_trace_id())
        return self._apply({**traced, **fields, "type": "attempt"})

    @operation
    def delegate(self, name: str, **terms: Unpack[m.DelegationTerms]) -> Steps[m.Delegation]:
        """Makes a sub-agent: a narrower grant, and a token for it. Terms that are left out are the parent's."""
        made = yield Request("POST", f"{self._path}/delegate", _keyed({**terms, "name": name}))
        return m.Delegation(made["grant_id"], made["subject"], made["token"], made["token_id"], made["valid_until"])

    @operation
    def request(self, **fields: Unpack[m.RequestInput]) -> Steps[m.Json]:
        """Asks a person for one call that is denied. A repeat gives the request that is there."""
        return cast(m.Json, (yield Request("POST", f"{self._path}/requests", fields)))

    @operation
    def requests(self, *, for_: str | None = None) -> Steps[m.Json]:
        """The open requests. With `for_`, those that this principal can answer."""
        return cast(m.Json, (yield Request("GET", f"{self._path}/requests", query={"for": for_})))

    @operation
    def get_request(self, id: str, *, wait_s: float = 0) -> Steps[m.Json]:
        """One request. While it is open, this waits for its answer, for up to 20 seconds."""
        return cast(m.Json, (yield read_request(self._path, id, wait_s)))

    @operation
    def approve(self, id: str, *, by: str | None = None, note: str | None = None) -> Steps[m.Json]:
        """Issues grants for the one call that a request asks for, from the approver's own authority."""
        return cast(
            m.Json, (yield Request("POST", f"{request_path(self._path, id)}/approve", _given(by=by, note=note)))
        )

    @operation
    def decline(self, id: str, *, by: str | None = None, note: str | None = None) -> Steps[m.Json]:
        """Refuses a request that one could have approved."""
        return cast(
            m.Json, (yield Request("POST", f"{request_path(self._path, id)}/decline", _given(by=by, note=note)))
        )

    @operation
    def offboard(self, *, subject: str, by: str, note: str | None = None) -> Steps[list[m.Verdict]]:
        """Revokes every live grant that the subject holds, and closes its requests and approvals."""
        answer = yield Request("POST", f"{self._path}/offboard", _given(subject=subject, by=by, note=note))
        return [m.Verdict.from_json(verdict) for verdict in answer["verdicts"]]

    @operation
    def simulate(self, events: Sequence[Mapping[str, Any]], *, at: int | None = None) -> Steps[list[m.Verdict]]:
        """The verdicts that events would get, at the head or after checkpoint `at`. Nothing is recorded."""
        answer = yield Request("POST", f"{self._path}/simulate", _given(events=events, at=at))
        return [m.Verdict.from_json(verdict) for verdict in answer["verdicts"]]

    @operation
    def check(self, **query: Unpack[m.Query]) -> Steps[m.Decision]:
        """Sees every append that was acknowledged before the call. It raises when it cannot be sure of that."""
        return m.Decision.from_json((yield Request("POST", f"{self._path}/check", query)))

    @operation
    def allows(self, **query: Unpack[m.Query]) -> Steps[bool]:
        """`check` without the explanation."""
        return (yield Request("POST", f"{self._path}/check", query))["allowed"] is True

    @operation
    def checks(
        self, queries: Sequence[m.Query], *, on_invalid: Literal["fail", "deny"] = "fail"
    ) -> Steps[list[m.Decision]]:
        """Several checks against one state. With `on_invalid="deny"`, bad input in one query denies that one alone."""
        options = {} if on_invalid == "fail" else {"on_invalid": on_invalid}
        answer = yield Request("POST", f"{self._path}/checks", {"queries": queries, **options})
        return [m.Decision.from_json(decision) for decision in answer["decisions"]]

    @operation
    def ledger(self, **page: Unpack[m.Page]) -> Steps[m.LedgerView]:
        """Every grant issued so far, with its parent and state."""
        return self._ask("ledger", page)

    @operation
    def graph(self, *, closure: bool | None = None, **page: Unpack[m.Page]) -> Steps[m.GraphView]:
        """The edges at each coordinate."""
        return self._ask("graph", {**page, "closure": closure})

    @operation
    def residual(
        self,
        *,
        actor: str | None = None,
        action: str | None = None,
        resource: str | None = None,
        purpose: str | None = None,
        args: m.Args | None = None,
        via: str | None = None,
        **page: Unpack[m.Page],
    ) -> Steps[m.ResidualView]:
        """The live grants and their digest, scoped to a query if one is given."""
        scope = {"actor": actor, "action": action, "resource": resource, "purpose": purpose}
        return self._ask("residual", {**page, **scope, "args": args, "via": via})

    @operation
    def who(
        self,
        *,
        action: str,
        resource: str,
        purpose: str | None = None,
        args: m.Args | None = None,
        via: str | None = None,
        **when: Unpack[m.When],
    ) -> Steps[m.WhoView]:
        """Who may do this."""
        return self._ask(
            "who", {**when, "action": action, "resource": resource, "purpose": purpose, "args": args, "via": via}
        )

    @operation
    def what(
        self, *, actor: str, pending: bool | None = None, via: str | None = None, **when: Unpack[m.When]
    ) -> Steps[m.WhatView]:
        """What an actor may do."""
        return self._ask("what", {**when, "actor": actor, "pending": pending, "via": via})

    @operation
    def impact(self, *, grant_id: str, **when: Unpack[m.When]) -> Steps[m.ImpactView]:
        """What revoking a grant would change."""
        return self._ask("impact", {**when, "grant_id": grant_id})

    @operation
    def activity(
        self,
        *,
        actor: str | None = None,
        tool: str | None = None,
        resource: str | None = None,
        grant: str | None = None,
        outcome: str | None = None,
        since: int | str | None = None,
        until: int | str | None = None,
        before: int | None = None,
        limit: int | None = None,
    ) -> Steps[m.Json]:
        """A page of recorded calls, newest first. Pass its `next` as `before` for the one after."""
        query = _given(actor=actor, tool=tool, resource=resource, grant=grant, outcome=outcome)
        query |= _given(since=since, until=until, before=before, limit=limit)
        return cast(m.Json, (yield Request("GET", f"{self._path}/activity", query=query)))

    @operation
    def review(self, *, unused: int | str | None = None, limit: int | None = None) -> Steps[m.Json]:
        """The live grants that should be narrowed or ended, each with the command that would do it."""
        return cast(m.Json, (yield Request("GET", f"{self._path}/review", query=_given(unused=unused, limit=limit))))

    @operation
    def suggest(self, *, actor: str, since: int | str | None = None) -> Steps[m.Json]:
        """The narrowest grants for what an actor was seen to do. Nothing is recorded."""
        return cast(m.Json, (yield Request("GET", f"{self._path}/suggest", query=_given(actor=actor, since=since))))

    @operation
    def events(self, *, after: int | None = None, limit: int | None = None) -> Steps[m.EventPage]:
        """A page of recorded events, each with its verdict."""
        query = {"after": after, "limit": limit}
        return cast(m.EventPage, (yield Request("GET", f"{self._path}/events", query=query)))
