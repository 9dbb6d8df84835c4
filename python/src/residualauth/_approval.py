"""A guarded call that is denied asks a person, waits for the answer, and is then attempted once more."""

import hashlib
import json
import math
import re
import time
from collections.abc import Mapping
from typing import Any

from ._json import json_form
from ._operation import Request, Steps
from .errors import DeniedError, ResidualAuthError, bad_input, quote
from .models import Approval, GuardOptions, Json, Verdict

_PROGRESS_S = 2.0
_WAIT_S = 300.0
_LEAST_TTL_S, _MOST_TTL_S = 900, 7 * 86_400
_APPROVAL_GRANT = re.compile(r"approval-(r\d+-[0-9a-f]{8})-")


def request_path(path: str, id: str) -> str:
    """The id goes into a URL, where anything else could name another route."""
    if not isinstance(id, str) or not re.fullmatch(r"[A-Za-z0-9_-]+", id):
        raise bad_input(f"{quote(id)} is not the id of a request.", "request")
    return f"{path}/requests/{id}"


def read_request(path: str, id: str, wait_s: float = 0) -> Request:
    wait = f"{math.ceil(wait_s * 1000)}ms" if wait_s > 0 else None
    return Request("GET", request_path(path, id), query={"wait": wait})


def settings_of(options: GuardOptions) -> Approval | None:
    approval = options.get("approval", False)
    if isinstance(approval, bool):
        return {} if approval else None
    if not isinstance(approval, Mapping):
        raise bad_input('"approval" must be True, False or a dictionary.', "approval")
    for name in approval.keys() - Approval.__annotations__.keys():
        raise bad_input(f"{quote(name)} is not an option of an approval.", name)
    return approval


def with_input(needs: Any, arguments: Mapping[str, Any]) -> Any:
    """Adds a tool's input, as JSON, to its first need."""
    listed = list(needs) if isinstance(needs, list | tuple) else [needs]
    if not listed or not isinstance(listed[0], Mapping):
        return needs
    return [{"input": json.dumps(json_form(arguments, repr), ensure_ascii=False), **listed[0]}, *listed[1:]]


def with_digest(attempt: Json) -> Json:
    """The input is never recorded with the attempt. Its digest is."""
    recorded = {name: value for name, value in attempt.items() if name != "input"}
    if "input" in attempt:
        recorded["args_digest"] = hashlib.sha256(attempt["input"].encode(errors="replace")).hexdigest()
    return recorded


def _end_text(request: Json) -> str:
    id, state, by = request["request"], request["state"], quote(request.get("answered_by"))
    if state == "open":
        return f"Request {id} has no answer yet. If it is approved, the same call will pass."
    if state == "lapsed":
        return f"Request {id} lapsed with no answer."
    if state == "declined":
        note = f": {quote(request['answer_note'])}" if "answer_note" in request else ""
        return f"Request {id} was declined by {by}{note}."
    return f"Request {id} was approved by {by}, but that approval {'has been used' if state == 'used' else 'is void'}."


def approved(path: str, attempt: Json, settings: Approval, denial: DeniedError) -> Steps[Json]:
    """The attempt with its seal, once a person has approved it. Otherwise it raises the denial, with what followed."""
    timeout_s = settings.get("timeout_s", _WAIT_S)
    end = time.monotonic() + timeout_s
    ttl = int(min(max(timeout_s, _LEAST_TTL_S), _MOST_TTL_S) * 1000)
    body = {**attempt, "note": settings.get("note"), "ttl": ttl, "sealed": True}
    try:
        request = yield Request("POST", f"{path}/requests", body)
    except ResidualAuthError as error:
        if error.code not in ("CONFLICT", "BAD_INPUT", "TOO_LARGE"):
            raise
        raise DeniedError(f"{denial} No approval could be asked for: {error}", denial.reasons) from None
    while request["state"] == "open" and time.monotonic() < end:
        if "on_waiting" in settings:
            settings["on_waiting"](request)
        request = yield read_request(path, request["request"], min(_PROGRESS_S, end - time.monotonic()))
    if request["state"] != "approved":
        raise DeniedError(f"{denial} {_end_text(request)}", denial.reasons) from None
    return {**attempt, "args": {**attempt.get("args", {}), "approval_seal": request["seal"]}}


def require_as_approved(path: str, attempt: Json, verdict: Verdict) -> Steps[None]:
    """An approval without a seal leaves unlisted arguments free, so the call is held against its request."""
    if verdict.raw.get("remaining", {}).get("calls") != 0:
        return
    for chain in [verdict.path, *verdict.raw.get("also_paths", ())]:
        found = _APPROVAL_GRANT.match(chain[-1]) if chain else None
        if found is None:
            continue
        asked = yield read_request(path, found[1])
        # Any grant may be named like an approval. The request says which are its own.
        if chain[-1] not in asked.get("grants", ()):
            continue
        is_same = asked.get("args", {}) == dict(attempt.get("args", {}))
        if "seal" not in asked and not (is_same and "also" not in attempt and "input" not in attempt):
            raise DeniedError(f"Request {found[1]} showed its approver less than this call holds, and is now spent.")
