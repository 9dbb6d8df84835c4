"""An agent spawns two sub-agents with narrower rights and one budget. A person revokes the top grant, and both stop.

It needs a service: set RESIDUALAUTH_LOG to its URL, and RESIDUALAUTH_ADMIN_TOKEN.
"""

import asyncio
import os
import uuid

from residualauth import AsyncClient, AsyncStream, DeniedError, current_authority


async def sub_agent(
    lead: AsyncStream, name: str, action: str, resource: str, running: asyncio.Event
) -> str:
    made = await lead.delegate(name, actions=[action], resource=resource, ttl="10m")
    async with AsyncClient(token=made.token) as client:

        @client.stream(lead.name).guard({"action": action, "resource": resource})
        async def work() -> str:
            left = current_authority().verdict.remaining or {}
            print(f"{name} is working; {left['calls']} calls are left for both")
            running.set()
            await asyncio.sleep(60)
            return f"{name} finished"

        try:
            return await work()
        except DeniedError as error:
            return f"{name} stopped: {error.reasons[0].code}"


async def main() -> None:
    async with AsyncClient(token=os.environ["RESIDUALAUTH_ADMIN_TOKEN"]) as admin:
        person = await admin.create(
            f"example-{uuid.uuid4()}", owner="alice", clock="wall"
        )
        await person.grant(
            grant_id="top",
            issuer="alice",
            subject="lead",
            privilege="Operate",
            resource="docs/*",
            delegable=True,
            budget={"calls": 10},
        )
        token = await admin.mint("lead", streams=[person.name])
        async with AsyncClient(token=token) as client, asyncio.TaskGroup() as group:
            tasks = []
            for job in [
                ("researcher", "read_doc", "docs/sources"),
                ("writer", "edit_doc", "docs/draft"),
            ]:
                running = asyncio.Event()
                tasks.append(
                    group.create_task(
                        sub_agent(client.stream(person.name), *job, running)
                    )
                )
                await running.wait()
            await person.revoke(grant_id="top", by="alice")
        for task in tasks:
            print(task.result())


asyncio.run(main())
