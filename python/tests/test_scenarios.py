"""The scenarios that test/services/scenarios.test.ts also runs, and describes."""

import asyncio
import dataclasses
import json
import uuid

import pytest
from conftest import ADMIN_TOKEN, ROOT

from residualauth import AsyncClient, Client, ResidualAuthError

SCENARIOS = json.loads((ROOT / "test/services/scenarios.json").read_text())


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
    if isinstance(value, str) and value.startswith("$"):
        name, field = value[1:].split(".")
        return kept[name][field]
    return value


def method(client, stream, call):
    return getattr(client if hasattr(client, call) else client.stream(stream), call)


def blocking(url, token, stream, step):
    with Client(url, token) as client:
        return method(client, stream, step["call"])(**step["args"])


def awaiting(url, token, stream, step):
    async def run():
        async with AsyncClient(url, token) as client:
            return await method(client, stream, step["call"])(**step["args"])

    return asyncio.run(run())


@pytest.mark.parametrize("call", [blocking, awaiting])
@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda scenario: scenario["name"])
def test_scenario(service, scenario, call):
    with Client(service.url, ADMIN_TOKEN) as admin:
        stream = admin.create(f"s-{uuid.uuid4()}", owner="org", clock="wall").name
        kept = {"admin": {"token": ADMIN_TOKEN}, "lead": {"token": admin.mint("lead", streams=[stream])}}
    for step in (filled(each, kept) for each in scenario["steps"]):
        where = (service.url, kept[step["as"]]["token"], stream, step)
        if "fails" in step:
            with pytest.raises(ResidualAuthError) as raised:
                call(*where)
            assert part_of(vars(raised.value), step["fails"]) == step["fails"]
            continue
        answer = kept[step.get("keep")] = plain(call(*where))
        assert part_of(answer, step.get("gives", {})) == step.get("gives", {})
