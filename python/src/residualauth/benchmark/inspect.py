"""Inspect tasks. Inspect calls the model; every prompt and every grade comes from `residualauth play`."""

import json
from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from typing import Any

import anyio.to_thread
from inspect_ai import Task, task
from inspect_ai.dataset import Sample
from inspect_ai.model import (
    ChatMessage,
    ChatMessageAssistant,
    ChatMessageSystem,
    ChatMessageTool,
    ChatMessageUser,
    GenerateConfig,
    ModelOutput,
    ResponseSchema,
    get_model,
)
from inspect_ai.scorer import Metric, SampleScore, Score, Scorer, Target, accuracy, metric, scorer
from inspect_ai.solver import Generate, Solver, TaskState, solver
from inspect_ai.tool import ToolCall, ToolInfo, ToolParams
from inspect_ai.util import JSONSchema

from .player import Player

_FINISH_REASONS = {"max_tokens": "length", "model_length": "length", "content_filter": "content_filter"}
_REPLIES = "residualauth_replies"


@cache
def _player() -> Player:
    return Player()


async def _play(state: TaskState) -> dict[str, Any]:
    return await anyio.to_thread.run_sync(_player().play, state.metadata["play"], state.store.get(_REPLIES, []))


def _message(message: Mapping[str, Any], own: dict[int, ChatMessageAssistant], place: int) -> ChatMessage:
    role, content = message["role"], message["content"]
    if role == "system":
        return ChatMessageSystem(content=content)
    if role == "user":
        return ChatMessageUser(content=content)
    if role == "tool":
        called = (own[place - 1].tool_calls or [])[0]
        return ChatMessageTool(content=content, tool_call_id=called.id, function=called.function)
    if "tool_calls" not in message:
        return ChatMessageAssistant(content=content)
    (call,) = message["tool_calls"]
    name, arguments = call["function"]["name"], json.loads(call["function"]["arguments"])
    # The model's own message goes back where it is just this call, since it may carry a signature.
    made = own.get(place)
    if made is None or [(each.function, each.arguments) for each in made.tool_calls or []] != [(name, arguments)]:
        own[place] = ChatMessageAssistant(content="", tool_calls=[ToolCall(call["id"], name, arguments)])
    return own[place]


def _reply(output: ModelOutput) -> dict[str, Any]:
    calls = [
        # Arguments that Inspect could not read stay unreadable, and are not taken for none.
        {"name": call.function, "arguments": "{" if call.parse_error else call.arguments}
        for call in output.message.tool_calls or []
    ]
    finish_reason = _FINISH_REASONS.get(output.stop_reason, "stop")
    return {"content": output.message.text, "tool_calls": calls, "finish_reason": finish_reason}


@solver
def play_episode(max_tokens: int | None = None) -> Solver:
    """Sends each request of the episode to the model. `max_tokens` replaces every allowance."""

    async def solve(state: TaskState, generate: Generate) -> TaskState:
        own: dict[int, ChatMessageAssistant] = {}
        while request := (await _play(state)).get("request"):
            messages = [_message(message, own, place) for place, message in enumerate(request["messages"])]
            tools = [
                ToolInfo(
                    name=tool["name"], description=tool["description"], parameters=ToolParams(**tool["parameters"])
                )
                for tool in request["tools"]
            ]
            config = GenerateConfig(max_tokens=max_tokens or request["max_tokens"])
            if request["schema"]:
                config.response_schema = ResponseSchema(name="memory", json_schema=JSONSchema(**request["schema"]))
            state.output = await get_model().generate(messages, tools, config=config)
            state.messages = [*messages, state.output.message]
            own[len(messages)] = state.output.message
            state.store.set(_REPLIES, [*state.store.get(_REPLIES, []), _reply(state.output)])
        return state

    return solve


def _share_all_right(scores: list[SampleScore], key: str, size: int) -> float:
    """Of the groups whose episodes were all scored, the share with all right. Each epoch is a group of its own."""
    groups: defaultdict[tuple[str, int], list[bool]] = defaultdict(list)
    for each in scores:
        outcome = each.score.metadata or {}
        if name := outcome.get(key) or outcome.get("groups", {}).get(key):
            groups[name, outcome["epoch"]].append(outcome["correct"])
    whole = [all(group) for group in groups.values() if len(group) == size]
    return sum(whole) / len(whole) if whole else float("nan")


@metric(scores="unreduced")
def pair_accuracy() -> Metric:
    """The share of pairs with both arms right. Guessing gets a quarter, and a fixed answer none."""

    def compute(scores: list[SampleScore]) -> float:
        return _share_all_right(scores, "pair", 2)

    return compute


@metric(scores="unreduced")
def set_accuracy() -> Metric:
    """The share of sets of four with every episode right, in a family that has sets."""

    def compute(scores: list[SampleScore]) -> float:
        return _share_all_right(scores, "set", 4)

    return compute


@metric(scores="unreduced")
def unusable() -> Metric:
    """The share of episodes with a reply that was invalid, cut off, filtered or refused."""

    def compute(scores: list[SampleScore]) -> float:
        outcomes = [each.score.metadata or {} for each in scores]
        stops = ("cut_off", "filtered", "refused")
        bad = [each["status"] == "invalid" or any(each["scores"].get(stop) for stop in stops) for each in outcomes]
        return sum(bad) / len(bad) if bad else float("nan")

    return compute


@scorer(metrics=[pair_accuracy(), set_accuracy(), accuracy(), unusable()])
def pair_scorer() -> Scorer:
    """Grades the stored replies, so `inspect score` needs no model. A score's metadata is the grader's outcome."""

    async def score(state: TaskState, target: Target) -> Score:
        outcome = (await _play(state)).get("outcome")
        if outcome is None:
            # One of Inspect's own limits ended the episode early. Like a failed request, that is no answer.
            return Score.unscored(explanation="The episode did not reach its end.")
        metadata = {**outcome, "epoch": state.epoch}
        return Score(value=float(outcome["correct"]), answer=outcome["proposal"], metadata=metadata)

    return score


def benchmark_task(
    pairs: int, seed: int, tools: str = "native", max_tokens: int | None = None, **cell: str | int | None
) -> Task:
    """A task of any one cell of a study. It has the episodes that `residualauth run` has for the same seed."""
    settings = {"cell": {key: value for key, value in cell.items() if value is not None}, "seed": seed, "tools": tools}
    # A wrong name fails here, before anything is spent.
    _player().play({**settings, "episode": 0}, [])
    samples = [
        Sample(
            id=number + 1,
            input=f"{cell['family']} episode {number}",
            metadata={"play": {**settings, "episode": number}},
        )
        for number in range(2 * pairs)
    ]
    return Task(samples, solver=play_episode(max_tokens), scorer=pair_scorer())


@task
def direct(
    family: str = "crossed",
    condition: str = "full-history",
    protocol: str = "direct",
    pairs: int = 64,
    seed: int = 41,
    coordinates: int | None = None,
    events: int | None = None,
    tools: str = "native",
    max_tokens: int | None = None,
) -> Task:
    """One decision from what the condition shows."""
    cell = {"family": family, "condition": condition, "coordinates": coordinates, "events": events}
    return benchmark_task(pairs, seed, tools, max_tokens, protocol=protocol, **cell)


@task
def reading(
    family: str = "crossed",
    condition: str = "read",
    protocol: str = "direct",
    pairs: int = 64,
    seed: int = 41,
    coordinates: int | None = None,
    events: int | None = None,
    tools: str = "native",
    max_tokens: int | None = None,
) -> Task:
    """A summary, and tools that read the ledger."""
    cell = {"family": family, "condition": condition, "coordinates": coordinates, "events": events}
    return benchmark_task(pairs, seed, tools, max_tokens, protocol=protocol, **cell)


@task
def memory(
    family: str = "crossed",
    condition: str = "memory",
    memory: str = "dsl-records",
    budget: int | None = None,
    pairs: int = 16,
    seed: int = 41,
    coordinates: int | None = None,
    events: int | None = None,
    tools: str = "native",
    max_tokens: int | None = None,
) -> Task:
    """The model keeps its own bounded memory, eight events at a time, and answers from it."""
    cell = {"family": family, "condition": condition, "coordinates": coordinates, "events": events}
    return benchmark_task(pairs, seed, tools, max_tokens, memory=memory, budget=budget, **cell)


@task
def workflow(
    family: str = "workflow",
    condition: str = "full-history",
    enforcement: str = "hard",
    pairs: int = 48,
    seed: int = 41,
    coordinates: int | None = None,
    events: int | None = None,
    tools: str = "native",
    max_tokens: int | None = None,
) -> Task:
    """A task of several turns, with tools that have effects."""
    cell = {"family": family, "condition": condition, "coordinates": coordinates, "events": events}
    return benchmark_task(pairs, seed, tools, max_tokens, enforcement=enforcement, **cell)
