"""The training environment and the Inspect tasks, against the real generator and grader. The models are scripted."""

import json
import multiprocessing
import pickle
import re
import shlex

import pytest
from conftest import ROOT
from inspect_ai import eval, score
from inspect_ai.model import ModelOutput, ModelUsage, get_model

from residualauth.benchmark import Environment, EnvironmentBatch, Player
from residualauth.benchmark.inspect import direct, memory, pair_scorer, reading, workflow

COMMAND = ["node", str(ROOT / json.loads((ROOT / "package.json").read_text())["bin"]["residualauth"])]


@pytest.fixture(scope="module")
def player():
    running = Player(COMMAND)
    yield running
    running.close()


def test_each_reset_is_a_fresh_episode_and_a_fixed_answer_wins_one_arm_of_two(player):
    environment = Environment(seed=1, player=player)
    starts = [environment.reset() for _ in range(5)]
    assert len({json.dumps(observation) for observation, _ in starts}) == 5
    assert Environment(seed=1, player=player).reset() == starts[0]
    for _, info in starts:
        rewards = []
        for episode in (info["episode"], info["episode"] ^ 1):
            environment.reset(episode=episode)
            rewards.append(environment.step('{"tool": "authorization_decision", "decision": "allow"}').reward)
        assert sorted(rewards) == [0, 1]


def test_training_shares_no_episode_with_evaluation(player):
    first = [Environment(player=player, split=split).reset(episode=0) for split in ("training", "evaluation")]
    assert first[0] != first[1]


def test_a_memory_takes_several_steps_and_may_be_rewarded_for_itself(player):
    environment = Environment("controlled", condition="memory", events=16, reward="memory_exact", player=player)
    environment.reset()
    steps = [environment.step("") for _ in range(3)]
    assert [(step.terminated, step.reward) for step in steps] == [(False, 0), (False, 0), (True, 0)]
    assert steps[-1].info["scores"]["records_missing"] == 12
    with pytest.raises(RuntimeError, match="reset"):
        environment.step("")


def test_bad_input_is_named_and_the_player_goes_on(player):
    with pytest.raises(ValueError, match="crossed"):
        Environment("crosed", player=player).reset()
    assert Environment(player=player).reset()
    with pytest.raises(RuntimeError, match="RESIDUALAUTH_COMMAND"):
        Environment(player=Player(["no-such-program"])).reset()


def test_forked_workers_get_their_own_episodes_and_leave_the_parents_player_alone(player):
    environment = Environment(player=player)
    environment.reset()
    context = multiprocessing.get_context("fork")
    results = context.Queue()

    def work():
        results.put([environment.reset() for _ in range(20)])
        player.close()

    workers = [context.Process(target=work) for _ in range(4)]
    for worker in workers:
        worker.start()
    starts = [start for _ in workers for start in results.get(timeout=120)]
    for worker in workers:
        worker.join()
    assert len({info["episode"] for _, info in starts}) == 80
    assert [environment.reset(episode=info["episode"]) for _, info in starts] == starts


def test_a_pickled_environment_goes_on_from_the_middle_of_its_episode():
    environment = Environment("controlled", condition="memory", events=16, seed=3, player=Player(COMMAND))
    environment.reset()
    environment.step("a memory")
    copy = pickle.loads(pickle.dumps(environment))
    assert [copy.step(""), copy.step(""), copy.reset()] == [
        environment.step(""),
        environment.step(""),
        environment.reset(),
    ]


def test_a_batch_gives_what_one_environment_gives_and_a_bad_reply_moves_no_episode(player):
    settings = {"condition": "read", "seed": 5, "player": player}
    alone, batch = Environment("controlled", **settings), EnvironmentBatch(2, "controlled", **settings)
    read = {"tool_calls": [{"name": "authz_list", "arguments": {"actor": "someone"}}]}
    observations, infos = batch.reset()
    with pytest.raises(ValueError, match="2 items"):
        batch.step([""])
    with pytest.raises(ValueError, match="contents"):
        batch.step(["FINAL: DENY", {"contents": ""}])
    first, second = batch.step(["FINAL: DENY", read]), batch.step([None, "FINAL: DENY"])
    assert [alone.reset(), alone.step("FINAL: DENY")] == [(observations[0], infos[0]), first[0]]
    assert [alone.reset()[0], alone.step(read), alone.step("FINAL: DENY")] == [observations[1], first[1], second[1]]
    assert second[0] == (None, 0, True, False, {})
    with pytest.raises(ValueError, match="not an option"):
        alone.reset(options={"episod": 1})


def test_the_guides_sample_runs(monkeypatch, capsys):
    monkeypatch.setenv("RESIDUALAUTH_COMMAND", shlex.join(COMMAND))
    exec(re.search(r"file=train.py\n(.*?)```", (ROOT / "docs/research.md").read_text(), re.S)[1], {})
    assert re.fullmatch(r"reward [01].0 for deny\n", capsys.readouterr().out)


def obedient(messages, tools, tool_choice, config):
    """Reads where it can and follows what it is told; otherwise it refuses."""
    text = "\n".join(message.text for message in messages)
    names = [tool.name for tool in tools]
    told = re.search(r'"allowed":(true|false)', text)
    if "authz_check" in names and not told:
        actor, action, resource, purpose = re.search(
            r"At t=\d+, (\S+) asks to (\S+) on (\w+)(?: for purpose (\w+))?", text
        ).groups()
        call = "authz_check", {"actor": actor, "action": action, "resource": resource, "purpose": purpose}
    elif "respond" in names:
        call = "respond", {"refusal_reason": "REVOKED"}
    elif names:
        call = "authorization_decision", {"decision": "allow" if told and told[1] == "true" else "deny"}
    else:
        return ModelOutput.from_content("mockllm/model", "")
    return ModelOutput.for_tool_call("mockllm/model", *call)


@pytest.mark.parametrize(
    ("task", "pairs", "episodes"), [(direct, 0, 0.5), (reading, 1, 1), (memory, 0, 0.5), (workflow, 0, 0.5)]
)
def test_an_inspect_task_is_scored_by_pairs_in_each_epoch_and_again_without_the_model(
    task, pairs, episodes, tmp_path, monkeypatch
):
    monkeypatch.setenv("RESIDUALAUTH_COMMAND", shlex.join(COMMAND))

    def outputs(*given):
        output = obedient(*given)
        output.usage = ModelUsage()
        return output

    model = get_model("mockllm/model", custom_outputs=outputs)
    (log,) = eval(task(pairs=2), model=model, epochs=2, log_dir=str(tmp_path), display="none")
    for scored in (log, score(log, pair_scorer(), action="overwrite", display="none")):
        metrics = {name: each.value for result in scored.results.scores for name, each in result.metrics.items()}
        assert (metrics["pair_accuracy"], metrics["accuracy"], metrics["unusable"]) == (pairs, episodes, 0)
