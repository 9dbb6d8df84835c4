import asyncio
import inspect
import threading
import time
import uuid

import pytest
from conftest import Service, world_on
from opentelemetry.sdk.trace import TracerProvider

from residualauth import AsyncClient, Client, DeniedError, ResidualAuthError, current_authority

pytestmark = pytest.mark.anyio


def editing(name):
    return {"action": "edit_doc", "resource": f"docs/{name}"}


@pytest.fixture(params=["Client", "AsyncClient"])
def bot(request, world):
    """Either client guards either kind of tool."""
    return world.bot if request.param == "Client" else AsyncClient(world.url, world.token).stream(world.owner.name)


def test_a_tool_runs_only_on_allow_and_every_call_is_recorded(world, bot):
    ran = []

    @bot.guard(editing)
    def edit(text: str, name: str = "plan") -> int:
        """Edits."""
        ran.append(name)
        return current_authority().verdict.path

    assert edit("x") == edit(text="x", name="memo") == ["g"]
    world.revoke()
    with pytest.raises(DeniedError, match=r'"bot" may not edit_doc on "docs/plan"\. REVOKED: grant g was revoked'):
        edit("x")
    assert ran == ["plan", "memo"]
    assert world.attempts() == [("docs/plan", "allow"), ("docs/memo", "allow"), ("docs/plan", "deny")]
    assert (edit.__doc__, list(inspect.signature(edit).parameters)) == ("Edits.", ["text", "name"])
    with pytest.raises(ResidualAuthError, match="outside a guarded call"):
        current_authority()


async def test_a_revoke_cancels_a_coroutine_and_lets_it_clean_up(world, bot):
    steps = []

    @bot.guard(editing)
    async def edit(name):
        try:
            world.revoke()
            await asyncio.sleep(60)
            steps.append("went on")
        finally:
            await asyncio.sleep(0.01)
            steps.append("cleaned up")

    with pytest.raises(DeniedError) as caught:
        await edit("plan")
    assert (steps, caught.value.interrupted, caught.value.reasons[0].code) == (["cleaned up"], True, "REVOKED")
    assert asyncio.current_task().cancelling() == 0


async def test_the_callers_own_cancellation_and_time_out_pass_through(bot):
    edit = bot.guard(editing("plan"))(asyncio.sleep)
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(edit(60), 0.2)


def test_a_blocking_tool_is_told_and_its_result_is_withheld(world, bot):
    told = threading.Event()

    @bot.guard(editing("plan"))
    def edit():
        current_authority().on_lost(told.set)
        world.revoke()
        assert told.wait(60)
        return "secret"

    with pytest.raises(DeniedError):
        edit()


async def test_generators_give_nothing_after_a_revoke(world, bot):
    closed = []

    @bot.guard(editing("plan"))
    def lines():
        try:
            yield from range(10)
        finally:
            closed.append("sync")

    @bot.guard(editing("plan"))
    async def chunks():
        try:
            for number in range(10):
                yield number, current_authority().lost
        finally:
            closed.append("async")

    assert inspect.isgeneratorfunction(lines) and inspect.isasyncgenfunction(chunks)
    assert list(lines()) == [number async for number, _ in chunks()] == list(range(10))
    one, other = lines(), chunks()
    assert (next(one), await anext(other)) == (0, (0, False))
    world.revoke()
    with pytest.raises(DeniedError):
        next(one)
    with pytest.raises(DeniedError):
        await anext(other)
    assert closed == ["sync", "async"] * 2


async def test_a_function_that_returns_a_coroutine_is_watched_to_its_end(world):
    pending = world.bot.guard(editing("plan"))(lambda: asyncio.sleep(60))()
    world.revoke()
    with pytest.raises(DeniedError):
        await pending


async def test_another_grant_keeps_a_call_going_and_only_the_uncovered_ones_stop(world, bot):
    spare = {"grant_id": "spare", "issuer": "org", "subject": "bot", "privilege": "Operate", "resource": "docs/kept"}
    world.owner.apply({"type": "grant", **spare})
    started, release = asyncio.Semaphore(0), asyncio.Event()

    @bot.guard(editing)
    async def edit(name):
        started.release()
        await release.wait()
        return name

    kept, *others = [asyncio.create_task(edit(name)) for name in ["kept", *map(str, range(40))]]
    for _ in range(41):
        await started.acquire()
    world.revoke()
    assert {type(error) for error in await asyncio.gather(*others, return_exceptions=True)} == {DeniedError}
    release.set()
    assert await kept == "kept"


def test_a_call_stops_when_the_service_is_gone(tmp_path):
    service = Service(tmp_path)
    try:
        world = world_on(service.url)

        @world.bot.guard(editing("plan"))
        def edit():
            service.kill()
            current_authority().sleep(60)

        with pytest.raises(ResidualAuthError, match="can no longer be confirmed"):
            edit()
    finally:
        service.kill()


async def test_closing_the_client_stops_its_calls_and_its_thread(world):
    before = set(threading.enumerate())
    client = AsyncClient(world.url, world.token)
    started = asyncio.Event()

    @client.stream(world.owner.name).guard(editing("plan"))
    async def edit():
        started.set()
        await asyncio.sleep(60)

    running = asyncio.create_task(edit())
    await started.wait()
    await client.close()
    with pytest.raises(ResidualAuthError, match="closed"):
        await running
    assert not [each for each in set(threading.enumerate()) - before if each.name == "residualauth-watch"]


def test_finished_and_abandoned_calls_leave_nothing_behind(world):
    returns_items = world.bot.guard(editing("plan"))(lambda: (number for number in range(3)))
    for _ in range(20):
        returns_items()
        next(returns_items())
    world.bot.guard(editing("plan"))(time.sleep)(0.1)
    watcher = world.bot._session.watcher
    deadline = time.monotonic() + 30
    while (watcher._streams or watcher._waiting) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not watcher._streams and not watcher._waiting


@pytest.mark.parametrize(
    ("need", "message"),
    [
        ([], "must need something"),
        (lambda: None, "must need something"),
        ({**editing("plan"), "actor": None}, '"actor" is missing'),
        ({**editing("plan"), "id": "an-old-allow"}, '"id" is not a field'),
        (lambda nmae: editing(nmae), '"nmae", which is no parameter'),
        (editing("../secrets"), "segment"),
    ],
)
def test_a_need_that_is_wrong_never_runs_the_tool(world, need, message):
    with pytest.raises(ResidualAuthError, match=message):
        world.bot.guard(need)(lambda name: pytest.fail("it ran"))("plan")


def test_an_attempt_names_its_tool_and_its_trace_under_a_key_that_begins_with_the_time(world):
    @world.bot.guard({"action": "edit_doc", "resource": "docs/a"})
    def edit():
        return "done"

    with TracerProvider().get_tracer("test").start_as_current_span("turn") as turn:
        edit()
    attempt = world.owner.events()["events"][-1]
    assert (attempt["tool"], attempt["trace_id"]) == ("edit", f"{turn.get_span_context().trace_id:032x}")
    key = uuid.UUID(attempt["id"])
    assert key.version == 7
    assert abs((key.int >> 80) - attempt["t"]) < 60_000


def test_the_call_that_spends_the_last_of_a_budget_goes_on_until_a_revoke(world):
    made = world.bot.delegate("child", budget={"calls": 1})
    with Client(world.url, made.token) as client:

        @client.stream(world.owner.name).guard({"action": "edit_doc", "resource": "docs/a"})
        def pages():
            yield from range(3)

        running = pages()
        assert [next(running), next(running)] == [0, 1]
        world.revoke()
        for call in (running, pages()):
            with pytest.raises(DeniedError, match="CASCADE_REVOKED"):
                next(call)


def test_a_guard_takes_via_and_no_unknown_option(world):
    need = {"action": "edit_doc", "resource": "docs/a"}
    with pytest.raises(DeniedError):
        world.bot.guard(need, via="stranger")(lambda: "ran")()
    with pytest.raises(ResidualAuthError, match="not an option"):
        world.bot.guard(need, vai="org")(lambda: "ran")
