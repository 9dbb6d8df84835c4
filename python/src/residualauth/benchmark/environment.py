"""Fresh episodes with a verifiable reward, for training."""

import operator
import random
import secrets
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, Self, TypedDict

from ._gymnasium import Env
from .player import Player

_EPISODES = 2**48

Reply = str | Mapping[str, Any] | None
"""The model's text, or a mapping of `content`, `tool_calls` and `finish_reason`."""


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


def _fields(reply: Reply) -> Mapping[str, Any]:
    return dict(reply) if isinstance(reply, Mapping) else {"content": reply}


class Environment(Env):
    """`reset` gives the first request of a new episode, and `step` takes the model's reply to the last one.

    The reward comes at the end: 1 for a right episode, or else the score that `reward` names, such as "contract".
    Further keywords are those of a study's cell. Episodes come from the `training` split, which shares no pair with
    the one that runs are scored on. With `tools="fenced"`, tools are described in the prompt and called in plain text.

    It may be pickled or forked at any step. Copies with a `seed` go on to the same episodes, until each gets its own.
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
        super().__init__()
        self._settings = {"cell": {"family": family, "split": "training", **cell}, "tools": tools}
        self._reward = reward
        self._random = None if seed is None else random.Random(seed)
        self._player = player or Player()
        self._owns_player = player is None
        self._episode: dict[str, Any] | None = None
        self._replies: list[Mapping[str, Any]] = []

    def reset(
        self, *, seed: int | None = None, episode: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Pass an earlier `info["episode"]` to play it again, here or in `options`. `episode ^ 1` is its other arm."""
        for name in options or ():
            if name != "episode":
                raise ValueError(f"{name!r} is not an option of reset. The only one is 'episode'.")
        self._seed(seed)
        chosen = self._choose((options or {}).get("episode") if episode is None else episode)
        return self._begin(chosen, self._player.play(chosen, []))

    def step(
        self,
        content: Reply = None,
        *,
        tool_calls: Sequence[Mapping[str, Any]] = (),
        finish_reason: Literal["stop", "length", "content_filter", "refusal"] = "stop",
    ) -> Step:
        """Each of `tool_calls` has a `name` and `arguments`."""
        episode, replies = self._move(
            {"tool_calls": list(tool_calls), "finish_reason": finish_reason, **_fields(content)}
        )
        return self._advance(replies, self._player.play(episode, replies))

    def close(self) -> None:
        if self._owns_player:
            self._player.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _seed(self, seed: int | None) -> None:
        if seed is not None:
            self._random = random.Random(seed)
        # Gymnasium takes no negative seed.
        super().reset(seed=None if seed is None else abs(seed))

    def _choose(self, episode: int | None) -> dict[str, Any]:
        if episode is None:
            # With no seed there is no state for a fork to copy, so no two workers draw the same episodes.
            episode = self._random.randrange(_EPISODES) if self._random else secrets.randbelow(_EPISODES)
        # A vector environment hands back the number in `info` as a NumPy integer.
        return {**self._settings, "episode": operator.index(episode)}

    def _begin(self, chosen: dict[str, Any], result: dict[str, Any]) -> tuple[Observation, dict[str, Any]]:
        self._episode, self._replies = chosen, []
        return result["request"], {"episode": chosen["episode"]}

    def _move(self, reply: Mapping[str, Any]) -> tuple[dict[str, Any], list[Mapping[str, Any]]]:
        if self._episode is None:
            raise RuntimeError("No episode is under way. Call reset first.")
        return self._episode, [*self._replies, reply]

    def _advance(self, replies: list[Mapping[str, Any]], result: dict[str, Any]) -> Step:
        self._replies = replies
        if "request" in result:
            return Step(result["request"], 0.0, False, False, {})
        self._episode = None
        outcome = result["outcome"]
        # A vector environment stores all its values of a score in the type of the first.
        outcome["scores"] = {name: float(value) for name, value in outcome["scores"].items()}
        scores = {"correct": outcome["correct"], **outcome["scores"]}
        if self._reward not in scores:
            raise ValueError(f"This episode has no score {self._reward!r}. It has: {', '.join(scores)}.")
        return Step(None, float(scores[self._reward]), True, False, outcome)


class EnvironmentBatch:
    """`size` episodes side by side, with one child process and one round trip a step. Keywords are `Environment`'s."""

    def __init__(self, size: int, family: str = "braided", **settings: Any) -> None:
        if size < 1:
            raise ValueError(f"size must be at least 1, not {size}.")
        self._first = Environment(family, **settings)
        self._player = self._first._player
        others = {**settings, "player": self._player}
        self._environments = [self._first, *(Environment(family, **others) for _ in range(size - 1))]

    def reset(
        self, *, seed: int | None = None, episodes: Sequence[int] | None = None
    ) -> tuple[list[Observation], list[dict[str, Any]]]:
        """Starts the episodes that as many resets of one `Environment` would, or else those that are named."""
        self._first._seed(seed)
        numbers = [None] * len(self._environments) if episodes is None else episodes
        self._require_one_each("episodes", len(numbers))
        chosen = [self._first._choose(number) for number in numbers]
        results = self._player.play_all([(each, []) for each in chosen])
        starts = [each._begin(chosen[place], results[place]) for place, each in enumerate(self._environments)]
        return [observation for observation, _ in starts], [info for _, info in starts]

    def step(self, replies: Sequence[Reply]) -> list[Step]:
        """An episode that has ended ignores its reply, and gives a terminated step with no reward, until `reset`."""
        self._require_one_each("replies", len(replies))
        moves = {
            place: environment._move(_fields(replies[place]))
            for place, environment in enumerate(self._environments)
            if environment._episode is not None
        }
        if not moves:
            raise RuntimeError("No episode is under way. Call reset first.")
        results = dict(zip(moves, self._player.play_all(list(moves.values())), strict=True))
        return [
            environment._advance(moves[place][1], results[place])
            if place in moves
            else Step(None, 0.0, True, False, {})
            for place, environment in enumerate(self._environments)
        ]

    def close(self) -> None:
        self._first.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _require_one_each(self, name: str, given: int) -> None:
        if given != len(self._environments):
            raise ValueError(f"{name} must have {len(self._environments)} items, not {given}.")
