"""Usage: environment.py CONDITION EPISODES BATCH   Prints episodes for each CPU second, of Python and its child together."""

import json
import os
import sys

from residualauth import benchmark

condition, episodes, size = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
player = benchmark.Player()


def cpu_seconds():
    with open(f"/proc/{player._process.pid}/stat") as stat:
        ticks = sum(map(int, stat.read().rsplit(")", 1)[1].split()[11:13]))
    return ticks / os.sysconf("SC_CLK_TCK") + sum(os.times()[:2])


def reply(observation):
    """A memory keeps the first twelve typed lines of grants that it is shown: a valid one, which is seldom exact."""
    text = observation["messages"][-1]["content"]
    if not text.endswith("The whole new record:"):
        return '{"tool": "authorization_decision", "decision": "deny"}'
    return "\n".join([line for line in text.split("\n") if line.startswith("G|")][:12])


settings = {
    "seed": 1,
    "player": player,
    "condition": condition,
    **({"surface": "typed"} if condition == "memory" else {}),
}


def one_by_one(count, environment=benchmark.Environment("crossed", **settings)):  # noqa: B008
    for _ in range(count):
        observation, _ = environment.reset()
        while observation is not None:
            observation = environment.step(reply(observation)).observation


def in_batches(count):
    batch = benchmark.EnvironmentBatch(size, "crossed", **{**settings, "seed": count})
    for _ in range(count // size):
        observations, _ = batch.reset()
        while any(observations):
            observations = [step.observation for step in batch.step([each and reply(each) for each in observations])]


play = one_by_one if size == 1 else in_batches
play(episodes // 2)
before = cpu_seconds()
play(episodes)
print(json.dumps(episodes / (cpu_seconds() - before)))
player.close()
