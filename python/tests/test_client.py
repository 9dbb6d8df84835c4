import asyncio
import http.server
import inspect
import itertools
import json
import os
import pickle
import threading
from datetime import UTC, datetime

import httpx
import pytest
from conftest import ADMIN_TOKEN, Service, world_on

from residualauth import AsyncClient, AsyncStream, Client, DeniedError, Reason, ResidualAuthError, Stream

MAY_EDIT = {"actor": "bot", "action": "edit_doc", "resource": "docs/plan"}


def code_of(call):
    with pytest.raises(ResidualAuthError) as caught:
        call()
    return caught.value.code


@pytest.fixture
def proxy(service):
    """Stands before the service. Each entry of `script` spoils one answer, after the service has acted."""
    script, seen = [], []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            seen.append(json.loads(body))
            real = httpx.post(service.url + self.path, content=body, headers={"authorization": f"Bearer {ADMIN_TOKEN}"})
            answer = script.pop(0) if script else (real.status_code, {}, real.content)
            if answer == "drop":
                return
            self.send_response(answer[0])
            for name, value in answer[1].items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(answer[2])

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", script, seen
        server.shutdown()


def test_both_clients_have_the_same_methods_with_the_same_parameters():
    for blocking, awaiting in [(Client, AsyncClient), (Stream, AsyncStream)]:
        names = [name for name in dir(blocking) if not name.startswith("_")]
        assert names == [name for name in dir(awaiting) if not name.startswith("_")]
        for name in names:
            one, other = getattr(blocking, name), getattr(awaiting, name)
            assert inspect.signature(one).parameters == inspect.signature(other).parameters
            assert one.__doc__


def test_a_denial_is_false_so_that_an_if_cannot_fail_open(world):
    assert world.bot.check(**MAY_EDIT) and world.bot.attempt(**MAY_EDIT)
    world.revoke()
    assert not world.bot.check(**MAY_EDIT)
    assert not world.bot.attempt(**MAY_EDIT)
    assert not world.owner.revoke(grant_id="nothing", by="org")


@pytest.mark.parametrize("kind", [Client, AsyncClient])
def test_a_lost_answer_is_asked_for_again_and_recorded_once(world, proxy, kind):
    url, script, seen = proxy
    script += ["drop", (503, {}, b"<html>"), (429, {"retry-after": "0"}, b"")]
    result = kind(url, ADMIN_TOKEN).stream(world.owner.name).attempt(**MAY_EDIT)
    assert (asyncio.run(result) if kind is AsyncClient else result).outcome == "allow"
    assert len(seen) == 4
    assert world.attempts() == [("docs/plan", "allow")]


@pytest.mark.parametrize(
    ("answer", "code"),
    [
        ((200, {}, b"<html>Sign in</html>"), "UNAVAILABLE"),
        ((200, {}, b'{"ok":true}'), "UNAVAILABLE"),
        ((200, {}, b"null"), "UNAVAILABLE"),
        ((302, {"location": "/elsewhere"}, b""), "UNAVAILABLE"),
        ((403, {}, b"no"), "FORBIDDEN"),
        ((429, {"retry-after": "3600"}, b""), "RATE_LIMITED"),
    ],
)
def test_an_answer_that_is_not_ours_is_an_error(world, proxy, answer, code):
    url, script, _ = proxy
    script.append(answer)
    stream = Client(url, ADMIN_TOKEN, retries=int(answer[0] == 429)).stream(world.owner.name)
    assert code_of(lambda: stream.check(**MAY_EDIT)) == code


def test_what_json_would_change_is_refused(world):
    for time in [float("nan"), datetime(2030, 1, 1), {1, 2}]:
        assert code_of(lambda time=time: world.bot.check(**MAY_EDIT, time=time)) == "BAD_INPUT"
    later = datetime(2100, 1, 1, tzinfo=UTC)
    assert world.bot.check(**MAY_EDIT, time=later).time == world.owner.ledger(time=later)["time"] == 4102444800000
    assert code_of(lambda: world.admin.stream("a/../../tokens")) == "BAD_INPUT"


def test_no_error_shows_a_secret(world):
    for make in [lambda: Client("http://user:hunter2@127.0.0.1", "t"), lambda: Client(world.url, "hunter2\nx").me()]:
        with pytest.raises(ResidualAuthError) as caught:
            make()
        assert "hunter2" not in repr(caught.value)


def test_errors_cross_a_process_pool():
    error = pickle.loads(pickle.dumps(DeniedError("no", [Reason("REVOKED", "g")])))
    assert (error.code, str(error), error.reasons) == ("DENIED", "no", [Reason("REVOKED", "g")])
    assert pickle.loads(pickle.dumps(ResidualAuthError("BAD_INPUT", "no", "t"))).field == "t"


def test_a_token_function_is_asked_before_each_request(world):
    tokens = iter([world.token, ADMIN_TOKEN])
    client = Client(world.url, lambda: next(tokens))
    assert [client.me()["role"], client.me()["role"]] == ["principal", "administrator"]


def test_an_async_client_outlives_its_event_loop(world):
    stream = AsyncClient(world.url, world.token).stream(world.owner.name)
    assert [asyncio.run(stream.allows(**MAY_EDIT)) for _ in range(3)] == [True] * 3


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_never_reads_its_parents_answers(world):
    world.bot.check(**MAY_EDIT)
    child = os.fork()
    query = {**MAY_EDIT, "resource": "secrets/x"} if child == 0 else MAY_EDIT
    answers = None
    try:
        answers = {world.bot.allows(**query) for _ in range(100)}
    finally:
        if child == 0:
            os._exit(answers != {False})
    assert (answers, os.waitpid(child, 0)[1]) == ({True}, 0)


def test_the_pages_of_a_long_ledger_are_joined(world):
    grant = {"type": "grant", "issuer": "org", "privilege": "View", "resource": "r"}
    world.owner.append([{**grant, "grant_id": f"g{n}", "subject": f"p{n}"} for n in range(10_000)])
    ledger = world.owner.ledger()
    assert (len(ledger["grants"]), "next" in ledger) == (10_001, False)
    assert len(world.owner.ledger(limit=2)["grants"]) == 2


@pytest.mark.parametrize("kind", [Client, AsyncClient])
def test_a_channel_goes_on_after_a_restart_with_no_gap_and_no_repeat(tmp_path, kind):
    first = Service(tmp_path)
    second = None
    try:
        world = world_on(first.url)
        # Python's own `splitlines` would cut a message at these.
        texts = ["a\u2028b", "c\x85d"]
        world.owner.apply({"type": "status", "text": texts[0]})
        with asyncio.Runner() as runner:

            async def begin():
                return kind(first.url, ADMIN_TOKEN).stream(world.owner.name).subscribe(after=1)

            async def step():
                return await anext(channel)

            channel = runner.run(begin())
            messages = channel if kind is Client else (runner.run(step()) for _ in itertools.count())
            received = [next(messages)]
            first.kill()
            second = Service(tmp_path, first.port)
            world.owner.apply({"type": "status", "text": texts[1]})
            received.append(next(messages))
        assert [(message["seq"], message["text"]) for message in received] == [(2, texts[0]), (3, texts[1])]
    finally:
        (second or first).kill()


def test_a_channel_that_may_not_be_opened_says_so(world):
    assert code_of(lambda: next(world.bot.subscribe(principal="someone-else"))) == "FORBIDDEN"


def test_a_batch_may_deny_the_one_query_that_is_bad_input(world):
    queries = [{**MAY_EDIT, "resource": f"docs/{n}"} for n in range(999)]
    queries.append({**MAY_EDIT, "resource": "docs/Q3 *DRAFT*.docx"})
    assert code_of(lambda: world.bot.checks(queries)) == "BAD_INPUT"
    *others, draft = world.bot.checks(queries, on_invalid="deny")
    assert [(each.allowed, each.invalid) for each in others] == [(True, None)] * 999
    assert not draft
    assert '"resource"' in draft.invalid


def test_a_number_that_would_be_rounded_is_refused_by_name(world):
    with pytest.raises(ResidualAuthError, match=r"args\.id"):
        world.bot.checks([{**MAY_EDIT, "args": {"id": 12345678901234567890}}])


def test_a_token_for_a_gate_is_not_one_for_the_service(world):
    token = world.admin.mint("bot", streams=[world.owner.name], audience="https://gate.example/mcp")
    assert code_of(Client(world.url, token).streams) == "FORBIDDEN"
