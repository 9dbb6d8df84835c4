"""Checked by mypy and never run: one definition of a method must give each client its own types."""

from typing import assert_type

from residualauth import AsyncClient, Client, Decision, Delegation


def blocking(client: Client) -> None:
    stream = client.stream("acme")
    assert_type(stream.check(actor="a", action="read_doc", resource="r"), Decision)
    stream.check(actor="a", action="read_doc", resorce="r")  # type: ignore[call-arg]

    @stream.guard(lambda name: {"action": "read_doc", "resource": name})
    def read(name: str) -> int:
        return len(name)

    assert_type(read("r"), int)
    read(1)  # type: ignore[arg-type]


async def awaiting(client: AsyncClient) -> None:
    assert_type(await client.stream("acme").delegate("helper", budget={"calls": 1}), Delegation)
