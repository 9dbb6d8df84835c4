"""Gymnasium's own checker, wrappers and vector environments, on `Environment`. Any warning is a failure."""

import pickle
import warnings

from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv
from gymnasium.wrappers import TimeLimit
from residualauth.benchmark import Environment

warnings.simplefilter("error")
memory = {"condition": "memory", "events": 16}

for settings in ({}, memory):
    with Environment("controlled", **settings) as environment:
        check_env(environment, skip_render_check=True)
        assert pickle.loads(pickle.dumps(environment)).action_space == environment.action_space

with TimeLimit(Environment("controlled", **memory), 2) as limited:
    assert limited.reset(options={"episode": 5})[1] == {"episode": 5}
    assert [limited.step("")[3] for _ in range(2)] == [False, True]

with Environment() as alone:
    for vector in (SyncVectorEnv([Environment] * 2), AsyncVectorEnv([Environment] * 2, shared_memory=False)):
        observations, infos = vector.reset(seed=3)
        assert list(observations) == [alone.reset(episode=number)[0] for number in infos["episode"]]
        observations, rewards, terminated, _, infos = vector.step(("FINAL: ALLOW", {"content": "FINAL: DENY"}))
        assert list(rewards) == [infos["label"][0] == "allow", infos["label"][1] == "deny"] and terminated.all()
        assert all(vector.step(vector.action_space.sample())[0])
        vector.close()
print("passed")
