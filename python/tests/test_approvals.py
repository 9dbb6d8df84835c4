import threading

import pytest
from langchain_core.tools import tool

from residualauth import AsyncClient, DeniedError
from residualauth.langchain import guard_tools


def need(cents):
    return {"action": "edit_doc", "resource": "orders/17", "args": {"cents": cents}}


def test_a_request_is_listed_answered_and_used_once(world):
    asked = world.bot.request(**need(9000), note="Arrived broken")
    assert [each["request"] for each in world.owner.requests(for_="org")["requests"]] == [asked["request"]]
    threading.Timer(0.1, world.owner.approve, [asked["request"]]).start()
    assert world.bot.get_request(asked["request"], wait_s=10)["state"] == "approved"
    assert [world.bot.attempt(actor="bot", **need(cents)).outcome for cents in (1, 9000, 9000)] == [
        "deny",
        "allow",
        "deny",
    ]


def test_a_guard_waits_for_an_answer_and_gives_up_without_one(world):
    answers = [lambda id: world.owner.approve(id), lambda id: world.owner.decline(id, note="No"), lambda id: None]
    approval = {"timeout_s": 0.5, "on_waiting": lambda request: answers[0](request["request"])}

    @world.bot.guard(need, approval=approval)
    def refund(cents):
        return cents

    assert refund(9000) == 9000
    for ending in ('declined by "org": "No"', "has no answer yet"):
        answers.pop(0)
        with pytest.raises(DeniedError, match=ending):
            refund(9000)


def test_a_guard_refuses_an_argument_that_the_approver_never_saw(world):
    world.owner.approve(world.bot.request(**need(5))["request"])
    wider = world.bot.guard({**need(5), "args": {"cents": 5, "to": "mallory"}})(lambda: "ran")
    with pytest.raises(DeniedError, match="showed its approver less"):
        wider()


@pytest.mark.anyio
async def test_an_adapter_shows_the_approver_the_whole_input(world):
    @tool
    async def refund(cents: int, to: str) -> str:
        """Refunds."""
        return to

    shown = []

    def answer(request):
        shown.append(request["input"])
        world.owner.approve(request["request"])

    async with AsyncClient(world.url, world.token) as client:
        stream = client.stream(world.owner.name)
        (guarded,) = guard_tools(stream, [refund], {"refund": need}, approval={"on_waiting": answer})
        assert await guarded.ainvoke({"cents": 5, "to": "zoë"}) == "zoë"
    assert shown == ['{"cents": 5, "to": "zoë"}']
