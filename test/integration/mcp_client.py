"""Drives a server with the official Python client. Reads a plan as JSON, and prints what each call said."""

import asyncio
import json
import sys

import httpx2
from mcp import Client, StdioServerParameters
from mcp.client.streamable_http import streamable_http_client


async def drive(plan):
    to = plan["to"]
    if "url" in to:
        http = httpx2.AsyncClient(headers={"authorization": f"Bearer {to['token']}"}, timeout=120, trust_env=False)
        server = streamable_http_client(to["url"], http_client=http)
    else:
        server = StdioServerParameters(**to)
    async with Client(server, mode=plan["mode"]) as client:
        tools = sorted(tool.name for tool in (await client.list_tools()).tools)
        said = [(await client.call_tool(name, args)).content[0].text for name, args in plan["calls"]]
        return {"revision": client.protocol_version, "tools": tools, "said": said}


async def main():
    print(json.dumps([await drive(plan) for plan in json.load(sys.stdin)]))


asyncio.run(main())
