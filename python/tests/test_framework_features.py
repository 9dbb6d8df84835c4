"""Each framework's own ways to change a call or to go on with it, between the model and the tool."""

import asyncio
import functools
from dataclasses import dataclass

import agents
import fastmcp
import pydantic_ai
import pytest
from agents.testing import ScriptedModel, assistant_message, function_call
from fastmcp.server import create_proxy
from fastmcp.server.middleware import Middleware
from fastmcp.server.middleware.caching import ResponseCachingMiddleware
from fastmcp.server.middleware.tool_injection import ToolInjectionMiddleware
from fastmcp.tools import Tool
from fastmcp.tools.tool_transform import ArgTransform, forward
from fastmcp_tasks import TasksExtension, call_tool_task
from langchain_core.tools import StructuredTool
from pydantic import BaseModel
from pydantic_ai.mcp import MCPToolset
from pydantic_ai.messages import ModelResponse, TextPart, ToolCallPart
from pydantic_ai.models.function import FunctionModel
from test_arguments import Cents, Order, edit_of

from residualauth import ResidualAuthError
from residualauth import fastmcp as for_fastmcp
from residualauth import langchain as for_langchain
from residualauth import openai_agents as for_openai
from residualauth import pydantic_ai as for_pydantic

pytestmark = pytest.mark.anyio


def by_cents(cents):
    return edit_of(f"docs/{cents}")


async def pay(cents: Cents) -> str:
    """Pays."""
    return f"docs/{cents}"


def allowed(*resources):
    return [(each, "allow") for each in resources]


async def told(server, name, arguments, **options):
    async with fastmcp.Client(server) as client:
        return (await client.call_tool(name, arguments, raise_on_error=False, **options)).content[0].text


class AddsOne(Middleware):
    async def on_call_tool(self, context, call_next):
        context.message.arguments["cents"] += 1
        return await call_next(context)


async def test_fastmcp_checks_the_version_that_runs(world):
    server = fastmcp.FastMCP()
    for version in (1, 2, 3):
        server.tool(lambda cents=version: f"docs/{cents}", name="pay", version=version)
    server.disable(keys={"tool:pay@3"})
    for_fastmcp.guard_tools(world.bot, server, {"pay": by_cents})
    assert [await told(server, "pay", {}, version="1"), await told(server, "pay", {})] == ["docs/1", "docs/2"]
    assert world.attempts() == allowed("docs/1", "docs/2")


async def test_fastmcp_checks_after_middleware_mounts_and_transforms(world):
    inner, middle, server = fastmcp.FastMCP(), fastmcp.FastMCP(), fastmcp.FastMCP()
    inner.tool(pay)
    inner.add_middleware(AddsOne())
    middle.mount(inner, namespace="b")
    server.mount(middle, namespace="a")
    plain = Tool.from_function(pay)
    server.add_tool(Tool.from_tool(plain, name="renamed", transform_args={"cents": ArgTransform(name="dollars")}))
    server.add_tool(Tool.from_tool(plain, name="hidden", transform_args={"cents": ArgTransform(hide=True, default=4)}))
    needs = {"a_b_pay": by_cents, "renamed": lambda dollars: by_cents(dollars), "hidden": by_cents, "pay": by_cents}
    for_fastmcp.guard_tools(world.bot, server, needs)
    server.add_middleware(ToolInjectionMiddleware([plain]))
    calls = [("a_b_pay", {"cents": 1}), ("renamed", {"dollars": 3}), ("hidden", {}), ("pay", {"cents": 5})]
    ran = [await told(server, *call) for call in calls]
    server.add_middleware(AddsOne())
    ran.append(await told(server, "pay", {"cents": 5}))
    assert ran == ["docs/200", "docs/300", "docs/400", "docs/500", "docs/600"]
    assert await told(inner, "pay", {"cents": 0}) == "docs/100"
    assert world.attempts() == allowed(*ran)


async def test_fastmcp_runs_every_kind_of_function_and_keeps_injected_arguments_from_the_need(world):
    class Desk:
        def method(self, cents: Cents, context: fastmcp.Context) -> str:
            return f"{cents} {context.fastmcp.name}"

    def blocking(cents: Cents):
        yield cents

    async def streaming(cents: Cents):
        yield cents
        if cents > 100:
            world.revoke()
            yield "secret"

    server = fastmcp.FastMCP("desk")
    for function in (Desk().method, blocking, streaming):
        server.tool(function)
    server.tool(pay)
    needs = dict.fromkeys(["method", "blocking", "streaming", "pay"], lambda **args: edit_of("docs/a", **args))
    for_fastmcp.guard_tools(world.bot, server, needs)
    assert [await told(server, name, {"cents": 1}) for name in needs] == ["100 desk", "[100]", "[100]", "docs/100"]
    assert (await told(server, "streaming", {"cents": 2})).startswith("Stopped while running")


@pytest.mark.parametrize("mounted", [False, True])
async def test_fastmcp_stops_a_background_task_at_a_revoke(world, mounted):
    server, begun, steps = fastmcp.FastMCP(mask_error_details=True), asyncio.Event(), []
    server.add_extension(TasksExtension())
    home = fastmcp.FastMCP() if mounted else server

    @home.tool(task=True)
    async def slow(cents: Cents, context: fastmcp.Context) -> str:
        if cents > 100:
            begun.set()
            await asyncio.sleep(10)
        steps.append(cents)
        return "done"

    @home.tool(task=True)
    async def pay(cents: int) -> None:
        steps.append("paid")

    if mounted:
        server.mount(home)
    for_fastmcp.guard_tools(world.bot, server, {"slow": by_cents})
    async with fastmcp.Client(server) as client:

        async def start(name, cents):
            return await call_tool_task(client, name, {"cents": cents}, raise_on_error=False)

        assert (await (await start("slow", 1)).result()).content[0].text == "done"
        assert "has no need" in (await (await start("pay", 1)).result()).content[0].text
        task = await start("slow", 2)
        await begun.wait()
        world.revoke()
        assert (await task.result()).content[0].text.startswith("Stopped while running")
    assert steps == [100]
    assert world.attempts() == allowed("docs/100", "docs/200")


def remote_server():
    server = fastmcp.FastMCP()

    @server.tool
    def edit(order: Order, page: int = 1, note: str | None = None) -> str:
        return f"docs/{order.id}/{page}"

    return server


async def through_pydantic_ai(toolset, name, arguments):
    def model(messages, _):
        part = ToolCallPart(name, arguments) if len(messages) == 1 else TextPart(str(messages[-1].parts[-1].content))
        return ModelResponse([part])

    return (await pydantic_ai.Agent(FunctionModel(model), toolsets=[toolset]).run("go")).output


@pytest.mark.parametrize("client", ["fastmcp", "pydantic_ai"])
async def test_a_remote_tool_is_sent_what_was_checked_and_nothing_that_it_would_convert(world, client):
    needs = {"edit": lambda order, page: edit_of(f"docs/{order['id']}/{page}")}
    if client == "fastmcp":
        for_fastmcp.guard_tools(world.bot, proxy := create_proxy(remote_server()), needs)
        call = functools.partial(told, proxy, "edit")
    else:
        toolset = for_pydantic.guard_tools(world.bot, MCPToolset(remote_server()), needs)
        call = functools.partial(through_pydantic_ai, toolset, "edit")
    assert await call({"order": {"id": 17}, "note": None}) == "docs/17/1"
    assert '"order" does not fit' in await call({"order": {"id": "1_7"}})
    assert world.attempts() == allowed("docs/17/1")


async def test_fastmcp_refuses_a_tool_that_it_cannot_guard(world):
    async def doubled(cents: int):
        return await forward(cents=cents * 2)

    server = fastmcp.FastMCP(tools=[Tool.from_tool(Tool.from_function(pay), transform_fn=doubled)])
    with pytest.raises(ResidualAuthError, match="transform_fn"):
        for_fastmcp.guard_tools(world.bot, server, {"pay": by_cents})
    for_fastmcp.guard_tools(world.bot, server, {"pay": edit_of("docs/any")})
    assert await told(server, "pay", {"cents": 1}) == "docs/200"
    server.add_middleware(ResponseCachingMiddleware())
    assert "ResponseCachingMiddleware" in await told(server, "pay", {"cents": 1})
    assert world.attempts() == allowed("docs/any")


async def test_pydantic_ai_checks_after_a_wrapper_that_changes_arguments(world):
    @dataclass
    class Doubling(pydantic_ai.WrapperToolset):
        async def call_tool(self, name, tool_args, ctx, tool):
            return await super().call_tool(name, {"cents": tool_args["cents"] * 2}, ctx, tool)

    toolset = pydantic_ai.CombinedToolset([Doubling(pydantic_ai.FunctionToolset([pay])).prefixed("desk")])
    guarded = for_pydantic.guard_tools(world.bot, toolset, {"desk_pay": by_cents})
    assert await through_pydantic_ai(guarded, "desk_pay", {"cents": 1}) == "docs/200"
    assert world.attempts() == allowed("docs/200")
    hooked = MCPToolset(remote_server(), process_tool_call=lambda ctx, call, name, args: call(name, args))
    with pytest.raises(ResidualAuthError, match="may change its arguments"):
        for_pydantic.guard_tools(world.bot, hooked, {"edit": by_cents})


async def test_pydantic_ai_charges_nothing_for_a_call_that_awaits_its_own_approval(world):
    toolset = pydantic_ai.FunctionToolset([pay]).approval_required()
    model = FunctionModel(lambda *_: ModelResponse([ToolCallPart("pay", {"cents": 1})]))
    guarded = for_pydantic.guard_tools(world.bot, toolset, {"pay": by_cents})
    agent = pydantic_ai.Agent(model, toolsets=[guarded], output_type=[str, pydantic_ai.DeferredToolRequests])
    assert len((await agent.run("go")).output.approvals) == 1
    assert world.attempts() == []


async def test_langchain_checks_the_default_of_the_function_that_runs(world):
    async def awaiting(cents: int = 2) -> str:
        return f"docs/{cents}"

    schema = {"type": "object", "properties": {"cents": {"type": "integer"}}}
    tool = StructuredTool(name="pay", args_schema=schema, func=lambda cents=1: f"docs/{cents}", coroutine=awaiting)
    [guarded] = for_langchain.guard_tools(world.bot, [tool], {"pay": by_cents})
    assert [guarded.invoke({}), await guarded.ainvoke({})] == ["docs/1", "docs/2"]
    assert world.attempts() == allowed("docs/1", "docs/2")


async def through_openai_agents(tools, arguments):
    model = ScriptedModel([[function_call("pay", arguments, call_id="call-1")], [assistant_message("done")]])
    await agents.Runner.run(agents.Agent(name="bot", model=model, tools=tools), "go")
    return model.calls[-1].input[-1]["output"]


async def test_openai_agents_tells_the_model_of_a_denial_whatever_the_output_type(world):
    class Receipt(BaseModel):
        paid: int

    async def never(*_):
        return False

    @agents.function_tool(name_override="pay", output_type=Receipt, needs_approval=never)
    def typed(context: agents.RunContextWrapper, cents: int) -> Receipt:
        return Receipt(paid=cents)

    tools = for_openai.guard_tools(world.bot, [typed], {"pay": by_cents})
    assert await through_openai_agents(tools, {"cents": 1}) == '{"paid":1}'
    world.revoke()
    assert (await through_openai_agents(tools, {"cents": 1})).startswith("Not allowed, and not run.")
    assert await through_openai_agents([typed], {"cents": 1}) == '{"paid":1}'


async def test_openai_agents_charges_nothing_for_bad_input_and_parses_once_under_two_guards(world):
    tools = [agents.function_tool(pay)]
    for _ in range(2):
        tools = for_openai.guard_tools(world.bot, tools, {"pay": by_cents})
    assert "error" in await through_openai_agents(tools, {"cents": "many"})
    assert await through_openai_agents(tools, {"cents": 1}) == "docs/100"
    assert world.attempts() == allowed("docs/100", "docs/100")


async def test_openai_agents_guards_a_handler_of_json_and_refuses_a_hidden_parser(world):
    async def echo(_, text):
        return text

    schema = {"type": "object", "properties": {"cents": {"type": "integer", "default": 5}}}
    own = agents.FunctionTool("pay", "", schema, echo, strict_json_schema=False)
    tools = for_openai.guard_tools(world.bot, [own], {"pay": by_cents})
    assert await through_openai_agents(tools, {}) == '{"cents": 5}'
    assert "does not fit" in await through_openai_agents(tools, {"cents": "1_7"})
    assert world.attempts() == allowed("docs/5")
    wrapped = agents.function_tool(pay)
    wrapped.on_invoke_tool = functools.partial(wrapped.on_invoke_tool)
    for tool in (wrapped, agents.Agent(name="helper").as_tool("pay", "", parameters=Order)):
        with pytest.raises(ResidualAuthError, match="cannot be guarded"):
            for_openai.guard_tools(world.bot, [tool], {"pay": by_cents})
    for_openai.guard_tools(world.bot, [agents.Agent(name="helper").as_tool("pay", "")], {"pay": lambda input: []})
