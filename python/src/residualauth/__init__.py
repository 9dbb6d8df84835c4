"""A client of the ResidualAuth service. It holds no rule of the ledger: every answer is the service's."""

from .client import AsyncClient, AsyncStream, Client, Stream
from .errors import DeniedError, ResidualAuthError
from .guard import Authority, current_authority
from .models import Decision, Delegation, Need, Reason, Verdict

__all__ = [
    "AsyncClient",
    "AsyncStream",
    "Authority",
    "Client",
    "Decision",
    "Delegation",
    "DeniedError",
    "Need",
    "Reason",
    "ResidualAuthError",
    "Stream",
    "Verdict",
    "current_authority",
]
