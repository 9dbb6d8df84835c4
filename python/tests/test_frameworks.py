"""Each adapter inside its real framework, driven by that framework's own fake model."""

import asyncio
import json
from typing import Annotated

import agents
import fastmcp
import pydantic_ai
import pytest
from agents.testing import ScriptedModel, assistant_message, function_call
from langchain.agents import create_agent
from langchain.tools import ToolRuntime
from langchain_core.language_models.fake_chat_models import GenericFakeChatModel
from langchain_core.messages import AIMessage
from langchain_core.tools import BaseTool, tool
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.prebuilt import InjectedState, ToolNode
from pydantic_ai.messages import ModelResponse, TextPart, ToolCallPart
from pydantic_ai.models.function import FunctionModel

from residualauth import ResidualAuthError, current_authority
from residualauth import fastmcp as for_fastmcp
from residualauth import langchain as for_langchain
from residualauth import openai_agents as for_openai
from residualauth import pydantic_ai as for_pydantic

pytestmark = pytest.mark.anyio

NEEDS = {"edit": lambda path, page: {"action": "edit_doc", "resource": f"{path}/{page}"}}


class FakeChat(GenericFakeChatModel):
    def bind_tools(self, tools, **_):
        return self


def asking_for(name, arguments):
    return AIMessage("", tool_calls=[{"name": name, "args": arguments, "id": "call-1"}])


def graph_of(tools):
    return StateGraph(MessagesState).add_node("tools", ToolNode(tools)).add_edge(START, "tools").compile()


# Each of these has its model call `edit` once, and gives the text that the model then sees.


async def in_langchain(stream, edit, arguments, needs=NEEDS):
    model = FakeChat(messages=iter([asking_for("edit", arguments), AIMessage("done")]))
    agent = create_agent(model, for_langchain.guard_tools(stream, [tool(edit)], needs))
    return (await agent.ainvoke({"messages": [("user", "go")]}))["messages"][-2].content


async def in_langgraph(stream, edit, arguments, needs=NEEDS):
    graph = graph_of(for_langchain.guard_tools(stream, [tool(edit)], needs))
    return (await graph.ainvoke({"messages": [asking_for("edit", arguments)]}))["messages"][-1].content


async def in_openai_agents(stream, edit, arguments, needs=NEEDS):
    model = ScriptedModel([[function_call("edit", arguments, call_id="call-1")], [assistant_message("done")]])
    tools = for_openai.guard_tools(stream, [agents.function_tool(edit)], needs)
    await agents.Runner.run(agents.Agent(name="bot", model=model, tools=tools), "go")
    return model.calls[-1].input[-1]["output"]


async def in_pydantic_ai(stream, edit, arguments, needs=NEEDS):
    def model(messages, _):
        if len(messages) == 1:
            return ModelResponse([ToolCallPart("edit", arguments)])
        answer = messages[-1].parts[-1]
        return ModelResponse([TextPart(answer.content if answer.part_kind == "tool-return" else "Asked to retry.")])

    agent = pydantic_ai.Agent(FunctionModel(model), toolsets=[for_pydantic.guard_tools(stream, [edit], needs)])
    return (await agent.run("go")).output


async def in_fastmcp(stream, edit, arguments, needs=NEEDS):
    server = fastmcp.FastMCP("docs", mask_error_details=True)
    server.tool(edit)
    for_fastmcp.guard_tools(stream, server, needs)
    async with fastmcp.Client(server) as client:
        return (await client.call_tool("edit", arguments, raise_on_error=False)).content[0].text


@pytest.fixture(params=[in_langchain, in_langgraph, in_openai_agents, in_pydantic_ai, in_fastmcp])
def run(request):
    return request.param


def editor(ran):
    async def edit(path: str, page: int = 1) -> str:
        """Edits a page."""
        ran.append((path, page))
        return f"edited under {current_authority().verdict.path[0]}"

    return edit


async def test_an_allowed_call_runs_and_a_denied_one_gives_the_model_its_reason(world, run):
    ran = []
    assert await run(world.bot, editor(ran), {"path": "docs/plan"}) == "edited under g"
    seen = await run(world.bot, editor(ran), {"path": "payroll", "page": 2})
    reason = '"bot" may not edit_doc on "payroll/2". NO_VERIFIED_GRANT: no grant covers this.'
    assert seen == f"Not allowed, and not run. {reason}"
    assert ran == [("docs/plan", 1)]
    assert world.attempts() == [("docs/plan/1", "allow"), ("payroll/2", "deny")]


async def test_the_ledger_is_asked_about_what_the_tool_acts_on(world, run):
    ran = []
    await run(world.bot, editor(ran), {"path": "docs/plan", "page": "1_7"})
    assert world.attempts() == [(f"{path}/{page}", "allow") for path, page in ran]


async def test_a_revoke_cancels_a_running_tool(world, run):
    steps = []

    async def edit(path: str, page: int = 1) -> str:
        """Edits a page."""
        try:
            world.revoke()
            await asyncio.sleep(60)
        except asyncio.CancelledError:
            steps.append("cancelled")
            raise
        return "edited"

    seen = await run(world.bot, edit, {"path": "docs/plan"})
    assert seen.startswith("Stopped while running") and "REVOKED" in seen
    assert steps == ["cancelled"]


async def test_a_blocking_tool_hears_of_a_revoke_on_the_frameworks_thread(world, run):
    def edit(path: str, page: int = 1) -> str:
        """Edits a page."""
        world.revoke()
        current_authority().sleep(60)
        return "edited"

    assert (await run(world.bot, edit, {"path": "docs/plan"})).startswith("Stopped while running")
    assert len(world.attempts()) == 1


async def test_a_tool_without_a_need_never_runs_unless_it_says_so(world, run):
    async def edit(path: str) -> str:
        """Edits."""
        return "edited"

    try:
        seen = await run(world.bot, edit, {"path": "a"}, {"edti": "unguarded"})
    except ResidualAuthError as error:
        seen = str(error)
    assert '"edit" has no need' in seen
    assert await run(world.bot, edit, {"path": "a"}, {"edit": "unguarded"}) == "edited"


async def test_langchain_tools_keep_their_schema_and_their_injected_arguments(world):
    @tool
    def edit(path: str, runtime: ToolRuntime, state: Annotated[dict, InjectedState], page: int = 1) -> str:
        """Edits a page."""
        return f"{runtime.tool_call_id} {len(state['messages'])}"

    class Shout(BaseTool):
        name: str = "shout"
        description: str = "Shouts."

        def _run(self, path: str, run_manager=None) -> str:
            return f"{path.upper()} {run_manager is not None}"

    needs = {**NEEDS, "shout": lambda path: {"action": "read_doc", "resource": path}}
    guarded, shout = for_langchain.guard_tools(world.bot, [edit, Shout()], needs)
    assert json.dumps([guarded.args, shout.args]) == json.dumps([edit.args, Shout().args])
    state = graph_of([guarded]).invoke({"messages": [asking_for("edit", {"path": "docs/a"})]})
    assert state["messages"][-1].content == "call-1 1"
    assert shout.invoke("docs/a") == await shout.ainvoke({"path": "docs/a"}) == "DOCS/A True"
    assert shout.invoke(asking_for("shout", {"path": "payroll"}).tool_calls[0]).status == "error"
    with pytest.raises(ResidualAuthError, match="NO_VERIFIED_GRANT"):
        shout.invoke("payroll")
