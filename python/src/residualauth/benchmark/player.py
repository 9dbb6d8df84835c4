"""The child process that gives prompts and grades replies."""

import json
import os
import shlex
import subprocess
import threading
import weakref
from collections.abc import Mapping, Sequence
from typing import Any

VERSION = 1

Move = tuple[Mapping[str, Any], Sequence[Mapping[str, Any]]]
"""An episode's settings, and all its replies so far."""


def _end(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    process.communicate()


class Player:
    """Runs `residualauth play`, whose answer depends on its line alone, so one player serves any episodes and threads.

    A copy that is made by `fork` or `pickle` starts a process of its own when it is first used.
    `command` starts the CLI. By default it is RESIDUALAUTH_COMMAND, or else `residualauth`.
    """

    def __init__(self, command: Sequence[str] | None = None) -> None:
        self._command = list(command or shlex.split(os.environ.get("RESIDUALAUTH_COMMAND", "residualauth")))
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        _players.add(self)

    def __reduce__(self) -> tuple[type["Player"], tuple[list[str]]]:
        return type(self), (self._command,)

    def play(self, episode: Mapping[str, Any], replies: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        """The next `request` of an episode that has had these replies, or its `outcome`."""
        return self.play_all([(episode, replies)])[0]

    def play_all(self, moves: Sequence[Move]) -> list[dict[str, Any]]:
        """As `play` for each, in one round trip."""
        line = json.dumps([{"version": VERSION, **episode, "replies": replies} for episode, replies in moves])
        results: list[dict[str, Any]] | dict[str, Any] = json.loads(self._exchange(f"{line}\n".encode()))
        if isinstance(results, dict):
            raise ValueError(results["error"])
        for result in results:
            if "error" in result:
                raise ValueError(result["error"])
        return results

    def close(self) -> None:
        if self._process is not None:
            self._process = None
            self._finalizer()

    def _exchange(self, line: bytes) -> bytes:
        with self._lock:
            process = self._process or self._start()
            assert process.stdin and process.stdout
            try:
                unsent = memoryview(line)
                while unsent:
                    unsent = unsent[os.write(process.stdin.fileno(), unsent) :]
                parts: list[bytes] = []
                while not parts or not parts[-1].endswith(b"\n"):
                    parts.append(os.read(process.stdout.fileno(), 1 << 16))
                    if not parts[-1]:
                        raise BrokenPipeError
                return b"".join(parts)
            except BaseException as error:
                # A line that was sent and not answered would be taken for the answer to the next.
                self.close()
                if isinstance(error, BrokenPipeError):
                    raise RuntimeError(f"{shlex.join(self._command)} play ended without an answer.") from None
                raise

    def _start(self) -> "subprocess.Popen[bytes]":
        # With Node's usual young generation, episodes that wait for a reply are copied again and again.
        env = {**os.environ, "NODE_OPTIONS": f"--max-semi-space-size=64 {os.environ.get('NODE_OPTIONS', '')}"}
        try:
            # With no buffers, a fork in another thread copies no half-sent line and no lock that is held.
            pipe = subprocess.PIPE
            self._process = subprocess.Popen([*self._command, "play"], stdin=pipe, stdout=pipe, bufsize=0, env=env)
        except FileNotFoundError:
            advice = "Install the residualauth CLI, or set RESIDUALAUTH_COMMAND to what starts it."
            raise RuntimeError(f"There is no program {self._command[0]!r}. {advice}") from None
        self._finalizer = weakref.finalize(self, _end, self._process)
        return self._process

    def _leave_process_to_parent(self) -> None:
        self._lock = threading.Lock()
        process, self._process = self._process, None
        if process is not None:
            assert process.stdin and process.stdout
            self._finalizer.detach()
            process.stdin.close()
            process.stdout.close()
            # It is no child of this process, so this marks it as gone, and it is dropped without a warning.
            process.poll()


_players: "weakref.WeakSet[Player]" = weakref.WeakSet()


def _after_fork() -> None:
    for player in _players:
        player._leave_process_to_parent()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
