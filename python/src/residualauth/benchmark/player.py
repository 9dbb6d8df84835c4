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


def _end(process: "subprocess.Popen[str]") -> None:
    process.kill()
    process.communicate()


class Player:
    """Runs `residualauth play`, which keeps no state, so one player serves any number of episodes and threads.

    `command` starts the CLI. By default it is RESIDUALAUTH_COMMAND, or else `residualauth`.
    """

    def __init__(self, command: Sequence[str] | None = None) -> None:
        self._command = list(command or shlex.split(os.environ.get("RESIDUALAUTH_COMMAND", "residualauth")))
        self._lock = threading.Lock()
        self._process: subprocess.Popen[str] | None = None

    def play(self, episode: Mapping[str, Any], replies: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        """The next `request` of an episode that has had these replies, or its `outcome`."""
        line = json.dumps({"version": VERSION, **episode, "replies": replies})
        with self._lock:
            process = self._process or self._start()
            assert process.stdin and process.stdout
            try:
                print(line, file=process.stdin, flush=True)
                answer = process.stdout.readline()
                if not answer:
                    raise BrokenPipeError
            except BaseException as error:
                # A line that was sent and not answered would be taken for the answer to the next.
                self.close()
                if isinstance(error, BrokenPipeError):
                    raise RuntimeError(f"{shlex.join(self._command)} play ended without an answer.") from None
                raise
        result: dict[str, Any] = json.loads(answer)
        if "error" in result:
            raise ValueError(result["error"])
        return result

    def close(self) -> None:
        if self._process is not None:
            self._process = None
            self._finalizer()

    def _start(self) -> "subprocess.Popen[str]":
        try:
            pipe = subprocess.PIPE
            self._process = subprocess.Popen([*self._command, "play"], stdin=pipe, stdout=pipe, encoding="utf-8")
        except FileNotFoundError:
            advice = "Install the residualauth CLI, or set RESIDUALAUTH_COMMAND to what starts it."
            raise RuntimeError(f"There is no program {self._command[0]!r}. {advice}") from None
        self._finalizer = weakref.finalize(self, _end, self._process)
        return self._process
