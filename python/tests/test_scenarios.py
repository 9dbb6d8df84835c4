"""The scenarios that test/support/scenarios/runner.ts describes. Python does every step itself, blocking and async."""

import asyncio
import dataclasses
import json
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import ADMIN_TOKEN, ROOT

from residualauth import AsyncClient, Client, DeniedError, ResidualAuthError, current_authority

FILE = json.loads((ROOT / "test/services/scenarios.json").read_text())
RENAMED = {"getRequest": "get_request"}
PATIENCE_S = 60


def plain(answer):
    if isinstance(answer, list):
        return [plain(each) for each in answer]
    return getattr(answer, "raw", None) or (dataclasses.asdict(answer) if dataclasses.is_dataclass(answer) else answer)


def part_of(answer, wanted):
    if isinstance(wanted, dict):
        return {name: part_of(answer[name], value) for name, value in wanted.items()}
    if isinstance(wanted, list):
        return [part_of(*pair) for pair in zip(answer, wanted, strict=True)]
    return answer


def filled(value, kept):
    if isinstance(value, dict):
        return {name: filled(each, kept) for name, each in value.items()}
    if isinstance(value, list):
        return [filled(each, kept) for each in value]
    if not (isinstance(value, str) and value.startswith("$")):
        return value
    for field in value[1:].split("."):
        kept = kept[int(field) if field.isdigit() else field]
    return kept


class GuardStep:
    """A tool, blocking or async, and the steps that are taken on another thread while it waits or runs."""

    def __init__(self, step, meanwhile):
        self.step, self.meanwhile, self.ran, self.others = step, meanwhile, False, None

    def start_others(self, _request=None):
        self.others = self.others or self.meanwhile()

    def begin(self):
        """Gives how long the tool should go on."""
        self.ran = True
        if "while_running" not in self.step:
            return 0
        self.start_others()
        return PATIENCE_S

    def guarded(self, stream, tool):
        approval = "while_waiting" in self.step and {"timeout_s": PATIENCE_S, "on_waiting": self.start_others}
        return stream.guard(self.step["args"], approval=approval)(tool)

    def answer(self, reasons=()):
        if self.others:
            self.others.result()
        return {"ran": self.ran, "denied": [reason.code for reason in reasons]}


def method(client, stream, call):
    return getattr(client if hasattr(client, call) else client.stream(stream), RENAMED.get(call, call))


def blocking(url, token, stream, step, guard):
    def tool():
        current_authority().sleep(guard.begin())

    with Client(url, token) as client:
        if guard:
            return guard.guarded(client.stream(stream), tool)()
        return method(client, stream, step["call"])(**step["args"])


def awaiting(url, token, stream, step, guard):
    async def tool():
        await asyncio.sleep(guard.begin())

    async def run():
        async with AsyncClient(url, token) as client:
            if guard:
                return await guard.guarded(client.stream(stream), tool)()
            return await method(client, stream, step["call"])(**step["args"])

    return asyncio.run(run())


@pytest.mark.parametrize("call", [blocking, awaiting])
@pytest.mark.parametrize("scenario", FILE["scenarios"], ids=lambda scenario: scenario["name"])
def test_scenario(service, scenario, call):
    with Client(service.url, ADMIN_TOKEN) as admin:
        owner = admin.create(f"s-{uuid.uuid4()}", **FILE["policy"])
        assert all(owner.grant(**FILE["grants"][name]) for name in scenario["given"])
        kept = {name: {"token": admin.mint(name, streams=[owner.name])} for name in FILE["principals"]}
    kept["admin"] = {"token": ADMIN_TOKEN}

    def answer_to(step):
        where = (service.url, kept[step["as"]]["token"], owner.name, {**step, "args": filled(step["args"], kept)})
        if step["call"] != "guard":
            return plain(call(*where, None))
        inner = step.get("while_waiting") or step.get("while_running")
        with ThreadPoolExecutor(1) as thread:
            guard = GuardStep(where[-1], lambda: thread.submit(take_all, inner))
            try:
                call(*where, guard)
            except DeniedError as denial:
                return guard.answer(denial.reasons)
            return guard.answer()

    def take_all(steps):
        for step in steps:
            if "fails" in step:
                fields = dict(step["fails"])
                with pytest.raises(ResidualAuthError) as raised:
                    answer_to(step)
                assert fields.pop("says") in raised.value.message
                assert part_of(vars(raised.value), fields) == fields
                continue
            gives = filled(step.get("gives", {}), kept)
            answer = kept[step.get("keep")] = answer_to(step)
            assert part_of(answer, gives) == gives, step

    take_all(scenario["steps"])
