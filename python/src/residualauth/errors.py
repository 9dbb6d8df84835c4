"""An exception means bad input or a broken world. An expected refusal is a verdict, except in a guarded call."""

import json
from collections.abc import Sequence

from .models import Reason


class ResidualAuthError(Exception):
    """`code` is one of those in docs/http.md, such as "BAD_INPUT" or "UNAVAILABLE"."""

    def __init__(self, code: str, message: str, field: str | None = None, index: int | None = None) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message
        self.field = field
        self.index = index
        self.reasons: list[Reason] = []
        """Of a denial; or of an "UNAUTHENTICATED", when a sub-agent's token ended with its grant."""
        self.interrupted = False
        """Whether it stopped a guarded call that had already begun."""

    def __str__(self) -> str:
        return self.message


class DeniedError(ResidualAuthError):
    """A guarded call was not allowed, or lost its authority while it ran."""

    def __init__(self, message: str, reasons: Sequence[Reason] = ()) -> None:
        super().__init__("DENIED", message)
        self.reasons = list(reasons)
        # Pickling calls the class with `args`, and process pools pickle exceptions.
        self.args = (message,)


def bad_input(message: str, field: str | None = None) -> ResidualAuthError:
    return ResidualAuthError("BAD_INPUT", message, field)


def quote(value: object) -> str:
    return json.dumps(str(value)[:80], ensure_ascii=False)


_SENTENCES = {
    "REVOKED": "grant {grant} was revoked",
    "CASCADE_REVOKED": "the authority came from grant {grant}, which was revoked",
    "EXPIRED": "grant {grant} has expired",
    "NOT_YET_VALID": "the window of grant {grant} has not opened",
    "INSUFFICIENT_PRIVILEGE": "the privilege of grant {grant} is too low",
    "PURPOSE_MISMATCH": "grant {grant} is bound to another purpose",
    "NO_VERIFIED_GRANT": "no grant covers this",
    "UNKNOWN_ACTION": "the stream's policy knows no such action",
    "BUDGET_SPENT": "the {term} budget of grant {grant} has too little left",
    "ARGUMENT_REFUSED": "grant {grant} does not admit this value of {term}",
    "ACTION_NOT_GRANTED": "grant {grant} does not include this action",
}


def denied(actor: str, action: str, resource: str, reasons: Sequence[Reason], why: str | None = None) -> DeniedError:
    """`why` is the service's own sentence, which it gives where a rule or a budget denied the call."""

    def explain(reason: Reason) -> str:
        sentence = _SENTENCES.get(reason.code, "see grant {grant}")
        return f"{reason.code}: {sentence.format(grant=reason.grant_id, term=quote(reason.term))}"

    why = why or "; ".join(map(explain, reasons))
    return DeniedError(f"{quote(actor)} may not {action} on {quote(resource)}. {why}.", reasons)
