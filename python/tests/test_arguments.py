"""The ledger is asked about the very values that a tool gets, in every framework and under the plain guard."""

import asyncio
import enum
import itertools
import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Annotated
from uuid import UUID

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pydantic import AfterValidator, BaseModel, Field, HttpUrl, create_model, validate_call
from test_frameworks import in_fastmcp, in_langchain, in_openai_agents, in_pydantic_ai

from residualauth import DeniedError, ResidualAuthError, current_authority

pytestmark = pytest.mark.anyio

Cents = Annotated[int, AfterValidator(lambda dollars: dollars * 100)]
ADAPTERS = [in_langchain, in_openai_agents, in_pydantic_ai, in_fastmcp]
LEFT_OUT = object()


class Color(enum.Enum):
    RED = "red"


class Order(BaseModel):
    id: int


def edit_of(resource, **args):
    return {"action": "edit_doc", "resource": resource, "args": args}


def recorded(world, after=0):
    return [each for each in world.owner.events(after=after)["events"] if each["type"] == "attempt"]


def open_desk(world, **terms):
    assert world.owner.grant(
        grant_id="desk", issuer="org", subject="bot", privilege="Operate", resource="orders/*", **terms
    )


async def in_plain_guard(stream, edit, arguments, needs):
    try:
        return await validate_call(stream.guard(needs["edit"])(edit))(**arguments)
    except ResidualAuthError as error:
        return str(error)


@pytest.fixture(params=[*ADAPTERS, in_plain_guard])
def run(request):
    return request.param


_counter = itertools.count(1)
_numbers = st.integers(-999, 999)
_texts = st.text("abC ", max_size=4)
KINDS = [  # A type, its default, and what a model may send for it.
    (int, ..., _numbers | st.sampled_from(["1_7", " 4", 3.0])),
    (Cents, ..., _numbers),
    (Annotated[int, AfterValidator(lambda value: value + next(_counter))], ..., _numbers),
    (Annotated[str, AfterValidator(lambda text: text.strip().lower())], ..., _texts),
    (bool, ..., st.sampled_from([True, "no", 1])),
    (int, 7, _numbers | st.just(LEFT_OUT)),
    (str | None, None, _texts | st.sampled_from([None, LEFT_OUT])),
    (list[Cents], ..., st.lists(_numbers, max_size=3)),
    (date, ..., st.dates(date(2000, 1, 1), date(2040, 1, 1)).map(str)),
    (Decimal, ..., st.sampled_from(["12.50", "0.1000000000000000000001", 3])),
    (UUID, ..., st.uuids().map(lambda value: value.hex)),
    (Color, ..., st.just("red")),
]


@st.composite
def fields_and_input(draw, depth):
    fields, sent = {}, {}
    for index in range(draw(st.integers(1, 3))):
        if depth > 0 and draw(st.integers(0, 3)) == 0:
            inner, value = draw(fields_and_input(depth - 1))
            made = {"made": (int, Field(default_factory=lambda: next(_counter)))}
            fields[f"f{index}"] = (create_model(f"Nested{next(_counter)}", **inner, **made), ...)
        else:
            kind, default, values = draw(st.sampled_from(KINDS))
            fields[f"f{index}"], value = (kind, default), draw(values)
        if value is not LEFT_OUT:
            sent[f"f{index}"] = value
    return fields, sent


def leaves(values, path="in"):
    for name, value in dict(values).items():
        yield from leaves(value, f"{path}.{name}") if isinstance(value, BaseModel) else [(f"{path}.{name}", value)]


def test_whatever_the_schema_and_the_input_the_ledger_saw_exactly_what_the_tool_got(world, run):
    @settings(max_examples=25, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
    @given(fields_and_input(2))
    def holds(case):
        fields, sent = case
        got, head = [], world.owner.info()["head"]
        scope = {"fields": fields, "got": got, "leaves": leaves, "edit_of": edit_of}
        declared = ", ".join(
            f"{name}: fields['{name}'][0]" + ("" if default is ... else f" = {default!r}")
            for name, (_, default) in fields.items()
        )
        exec(f"async def edit(*, {declared}) -> str:\n 'Edits.'\n got.append(dict(locals()))\n return 'ran'", scope)
        exec(f"def need({', '.join(fields)}): return edit_of('docs/a', **dict(leaves(locals())))", scope)
        assert asyncio.run(run(world.bot, scope["edit"], sent, {"edit": scope["need"]})) == "ran"
        text = json.dumps(dict(leaves(*got)), default=lambda value: str(getattr(value, "value", value)))
        used = {name: value for name, value in json.loads(text).items() if value is not None}
        assert [each.get("args", {}) for each in recorded(world, head)] == [used]

    holds()


async def test_a_cap_holds_against_what_a_validator_makes_and_the_model_reads_why(world, run):
    open_desk(world, where={"cents": {"max": 5000}}, budget={"cents": 6000}, period="1d")

    async def edit(cents: Cents) -> str:
        """Refunds."""
        return f"paid {cents}"

    needs = {"edit": lambda cents: edit_of("orders/1", cents=cents)}
    over_cap, paid, over_budget = [await run(world.bot, edit, {"cents": each}, needs) for each in (900, 45, 45)]
    assert paid == "paid 4500"
    sentences = [each["verdict"].get("message") for each in recorded(world)]
    assert sentences[0] in over_cap and "5000" in over_cap and "90000" in over_cap
    assert sentences[2] in over_budget and "1500" in over_budget


@pytest.mark.parametrize("adapter", ADAPTERS)
@pytest.mark.parametrize("read", [lambda order: order.id, lambda order: order["id"]])
async def test_a_nested_model_is_read_as_the_tool_reads_it(world, adapter, read):
    async def edit(order: Order) -> str:
        """Edits."""
        return f"edited {order.id}"

    needs = {"edit": lambda order: edit_of(f"docs/{read(order)}")}
    assert await adapter(world.bot, edit, {"order": {"id": "1_7"}}, needs) == "edited 17"
    assert world.attempts() == [("docs/17", "allow")]


async def test_a_function_that_validates_again_is_refused_at_set_up(world, run):
    @validate_call
    async def edit(cents: Cents) -> str:
        """Refunds."""

    needs = {"edit": lambda cents: edit_of("docs/a", cents=cents)}
    with pytest.raises(ResidualAuthError, match="@validate_call converts"):
        world.bot.guard(needs["edit"])(edit) if run is in_plain_guard else await run(world.bot, edit, {}, needs)


async def test_a_long_integer_is_refused_and_never_rounded(world, run):
    async def edit(id: int) -> str:
        """Edits."""
        return "edited"

    sent = {"id": 12345678901234567890}
    seen = await run(world.bot, edit, sent, {"edit": lambda id: edit_of("docs/a", id=id)})
    assert '"args.id" is an integer too large' in seen
    assert await run(world.bot, edit, sent, {"edit": lambda id: edit_of(f"docs/{id}")}) == "edited"
    assert world.attempts() == [("docs/12345678901234567890", "allow")]


def test_a_need_holds_python_values_in_their_json_form_and_leaves_out_unused_ones(world):
    values = {
        "day": (date(2026, 1, 2), "2026-01-02"),
        "at": (datetime(2026, 1, 2, 3, 4, 5, 678901, UTC), "2026-01-02T03:04:05.678901+00:00"),
        "local": (datetime(2026, 1, 2, 3, 4), "2026-01-02T03:04:00"),
        "pages": ({10, 9}, [9, 10]),
        "colors": (frozenset([Color.RED]), ["red"]),
        "price": (Decimal("0.10000000000000000001"), "0.10000000000000000001"),
        "url": (HttpUrl("https://example.com/a"), "https://example.com/a"),
        "id": (UUID(int=1), "00000000-0000-0000-0000-000000000001"),
    }
    need = edit_of("docs/a", note=None, page={"size": None}, **{name: each[0] for name, each in values.items()})
    assert world.bot.guard({**need, "via": None, "also": None})(lambda: "ran")() == "ran"
    assert recorded(world)[0]["args"] == {name: each[1] for name, each in values.items()}
    assert world.bot.check(actor="bot", **edit_of("docs/a", day=date(2026, 1, 2)))


async def test_a_task_that_a_tool_returns_stays_guarded(world):
    @world.bot.guard(edit_of("docs/a"))
    def start(seconds):
        return asyncio.ensure_future(asyncio.sleep(seconds, "done"))

    assert await start(0) == "done"
    task = start(60)
    world.revoke()
    with pytest.raises(DeniedError, match="REVOKED"):
        await asyncio.wait_for(task, 20)


def test_a_threads_future_that_a_tool_returns_stays_guarded(world):
    with ThreadPoolExecutor() as pool:
        start = world.bot.guard(edit_of("docs/a"))(lambda seconds: pool.submit(current_authority().sleep, seconds))
        assert start(0).result() is None
        future = start(30)
        world.revoke()
        assert "REVOKED" in str(future.exception(20))
