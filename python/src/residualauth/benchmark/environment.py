"""Fresh episodes with a verifiable reward, for training."""

import random
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, Self, TypedDict

from .player import Player

_EPISODES = 2**48


class Observation(TypedDict):
    """A whole chat request. A memory's requests do not extend one another, so always send `messages` as they are."""

    messages: list[dict[str, Any]]
    tools: list[dict[str, Any]]
    max_tokens: int
    choices: list[str] | None
    schema: dict[str, Any] | None


class Step(NamedTuple):
    """As in Gymnasium. The last step has no observation, and its `info` is the grader's outcome."""

    observation: Observation | None
    reward: float
    terminated: bool
    truncated: bool
    info: dict[str, Any]


class Environment:
    """`reset` gives the first request of a new episode, and `step` takes the model's reply to the last one.

    The reward comes at the end: 1 for a right episode, or else the score that `reward` names, such as "contract".
    Further keywords are those of a study's cell. Episodes come from the `training` split, which shares no pair with
    the one that runs are scored on. With `tools="fenced"`, tools are described in the prompt and called in plain text.
    """

    def __init__(
        self,
        family: str = "braided",
        *,
        seed: int | None = None,
        reward: str = "correct",
        tools: Literal["native", "fenced"] = "fenced",
        player: Player | None = None,
        **cell: Any,
    ) -> None:
        self._settings = {"cell": {"family": family, "split": "training", **cell}, "tools": tools}
        self._reward = reward
        self._random = random.Random(seed)
        self._player = player or Player()
        self._owns_player = player is None
        self._episode: dict[str, Any] | None = None
        self._replies: list[Mapping[str, Any]] = []

    def reset(self, *, seed: int | None = None, episode: int | None = None) -> tuple[Observation, dict[str, Any]]:
        """Pass an earlier `info["episode"]` to sample it again. `episode ^ 1` is the other arm of its pair."""
        if seed is not None:
            self._random.seed(seed)
        number = self._random.randrange(_EPISODES) if episode is None else episode
        chosen = {**self._settings, "episode": number}
        observation = self._player.play(chosen, [])["request"]
        self._episode, self._replies = chosen, []
        return observation, {"episode": number}

    def step(
        self,
        content: str | None = None,
        *,
        tool_calls: Sequence[Mapping[str, Any]] = (),
        finish_reason: Literal["stop", "length", "content_filter", "refusal"] = "stop",
    ) -> Step:
        """Each of `tool_calls` has a `name` and `arguments`."""
        if self._episode is None:
            raise RuntimeError("No episode is under way. Call reset first.")
        replies = [*self._replies, {"content": content, "tool_calls": list(tool_calls), "finish_reason": finish_reason}]
        result = self._player.play(self._episode, replies)
        self._replies = replies
        if "request" in result:
            return Step(result["request"], 0.0, False, False, {})
        self._episode = None
        outcome = result["outcome"]
        scores = {"correct": outcome["correct"], **outcome["scores"]}
        if self._reward not in scores:
            raise ValueError(f"This episode has no score {self._reward!r}. It has: {', '.join(scores)}.")
        return Step(None, float(scores[self._reward]), True, False, outcome)

    def close(self) -> None:
        if self._owns_player:
            self._player.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
