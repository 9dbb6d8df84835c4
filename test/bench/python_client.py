"""Checks a second, one after another, by each client and by the httpx client that it is built on."""

import asyncio
import inspect
import json
import os
import statistics
import sys
import time

import httpx
from residualauth import AsyncClient, Client

URL = sys.argv[1]
CHECK = f"{URL}/v1/streams/acme/check"
QUERY = {"actor": "agent", "action": "edit_doc", "resource": "docs/plan"}
HEADERS = {"authorization": f"Bearer {os.environ['RESIDUALAUTH_TOKEN']}"}


async def rate(check):
    calls, started = 0, time.perf_counter()
    while time.perf_counter() - started < 1:
        answer = check()
        answer = await answer if inspect.isawaitable(answer) else answer
        assert answer.json()["allowed"] if isinstance(answer, httpx.Response) else answer.allowed
        calls += 1
    return calls / (time.perf_counter() - started)


async def compare(client, bare):
    stream = client.stream("acme")
    sides = [lambda: stream.check(**QUERY), lambda: bare.post(CHECK, json=QUERY)]
    rounds = [[await rate(side) for side in sides] for _ in range(5)]
    return [statistics.median(side) for side in zip(*rounds, strict=True)]


async def main():
    blocking = await compare(Client(URL), httpx.Client(headers=HEADERS))
    awaiting = await compare(AsyncClient(URL), httpx.AsyncClient(headers=HEADERS))
    print(json.dumps({"Client": blocking, "AsyncClient": awaiting}))


asyncio.run(main())
