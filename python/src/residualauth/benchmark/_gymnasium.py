"""`Environment` is a `gymnasium.Env` where Gymnasium is installed, and works the same where it is not."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

_REQUEST = {
    "messages": [{"role": "user", "content": ""}],
    "tools": [],
    "max_tokens": 1,
    "choices": None,
    "schema": None,
}


class _PlainEnv:
    def reset(self, *, seed: int | None = None) -> Any:
        return None


Env = _PlainEnv

if not TYPE_CHECKING:
    try:
        import gymnasium
    except ImportError:
        pass
    else:

        class _Unbounded(gymnasium.Space):
            """Gymnasium's own `Text` needs a fixed alphabet and length, which prompts and replies do not have."""

            is_np_flattenable = False

            def __eq__(self, other: object) -> bool:
                return type(other) is type(self)

        class Requests(_Unbounded):
            """Chat requests, and the None that ends an episode."""

            def contains(self, x: object) -> bool:
                return x is None or (isinstance(x, Mapping) and x.keys() == _REQUEST.keys())

            def sample(self, mask: None = None, probability: None = None) -> dict[str, Any]:
                return dict(_REQUEST)

        class Replies(_Unbounded):
            """Text, or a mapping of `content`, `tool_calls` and `finish_reason`. A sample is a guess."""

            def contains(self, x: object) -> bool:
                fields = {"content", "tool_calls", "finish_reason"}
                return x is None or isinstance(x, str) or (isinstance(x, Mapping) and x.keys() <= fields)

            def sample(self, mask: None = None, probability: None = None) -> str:
                return ("FINAL: ALLOW", "FINAL: DENY")[self.np_random.integers(2)]

        class Env(gymnasium.Env):
            def __init__(self) -> None:
                self.metadata = {"render_modes": []}
                self.observation_space = Requests()
                self.action_space = Replies()
