"""One real service for all the tests, and a new stream for each."""

import json
import os
import subprocess
import uuid
from dataclasses import dataclass
from pathlib import Path

import pytest

from residualauth import Client, Stream

ROOT = Path(__file__).parents[2]
ADMIN_TOKEN = "an-administrator-token-for-tests"

os.environ.update(
    LANGSMITH_TRACING="false",
    OPENAI_AGENTS_DISABLE_TRACING="1",
    FASTMCP_CHECK_FOR_UPDATES="off",
    PYDANTIC_AI_NO_BANNER="1",
)


class Service:
    def __init__(self, folder, port=0):
        main = ROOT / json.loads((ROOT / "package.json").read_text())["bin"]["residualauth"]
        env = {name: value for name, value in os.environ.items() if not name.startswith("RESIDUALAUTH_")}
        self.process = subprocess.Popen(
            ["node", main, "serve", "--port", str(port), "--log-level", "error"],
            cwd=folder,
            env={**env, "RESIDUALAUTH_ADMIN_TOKEN": ADMIN_TOKEN},
            stdout=subprocess.PIPE,
            text=True,
        )
        self.url = self.process.stdout.readline().removeprefix("listening on ").strip()
        self.port = int(self.url.rsplit(":", 1)[1])

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()


@dataclass
class World:
    """The owner "org" has given "bot" the grant "g", to edit docs/*."""

    url: str
    admin: Client
    owner: Stream
    token: str
    bot: Stream

    def revoke(self):
        assert self.owner.revoke(grant_id="g", by="org")

    def attempts(self):
        events = self.owner.events()["events"]
        return [(each["resource"], each["verdict"]["outcome"]) for each in events if each["type"] == "attempt"]


def world_on(url):
    admin = Client(url, ADMIN_TOKEN)
    owner = admin.create(f"s-{uuid.uuid4()}", owner="org", clock="wall")
    terms = {"privilege": "Operate", "resource": "docs/*", "delegable": True}
    assert owner.apply({"type": "grant", "grant_id": "g", "issuer": "org", "subject": "bot", **terms})
    token = admin.mint("bot", streams=[owner.name])
    return World(url, admin, owner, token, Client(url, token).stream(owner.name))


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    running = Service(tmp_path_factory.mktemp("service"))
    yield running
    running.kill()


@pytest.fixture
def world(service):
    return world_on(service.url)


@pytest.fixture
def anyio_backend():
    return "asyncio"
