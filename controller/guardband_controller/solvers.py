"""Plugins and planners, each in a process of its own, which is killed if it misses its deadline.

A thread could not be killed, and one that stays in C code would hold the controller's loop too.
A planner is started when a search first outgrows the loop, which on a small testbed may be never.
"""

import os
import pickle
import signal
import socket
import struct
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from math import inf
from typing import cast

from guardband_controller.assign.plugins import Overdue, blame, check_algorithm
from guardband_controller.effects import Job, Planner, Solvable
from guardband_protocol.errors import GuardbandError

LOADING_S = 30.0
PLANNING_S = 120.0

_LENGTH = struct.Struct("!I")
_ORPHAN_S = 2.0
# With the controller's own path, so that it finds the plugins that the controller does.
_BOOT = f"import sys; sys.path[:] = sys.argv[3:]; from {__name__} import work; work()"


class Solvers:
    """Nothing here waits for one."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._hosts: dict[str, _Host] = {}
        self._failed: list[tuple[str, object]] = []

    def start(self, name: str) -> None:
        if name in self._hosts and self._hosts[name].has_ended():
            self._hosts.pop(name).close()
        if name not in self._hosts:
            timeout_s = PLANNING_S if isinstance(name, Planner) else self._timeout_s
            self._hosts[name] = _Host(name, timeout_s)

    def ask(self, job: Job, now: float) -> None:
        name = job.solver
        try:
            self.start(name)
        except OSError as error:
            self._failed.append((name, blame(name, f"could not be started ({error.strerror})")))
        else:
            self._hosts[name].ask(job.search, now)

    def awaited(self) -> list[int]:
        """The descriptors on which answers are due."""
        return [host.line.fileno() for host in self._hosts.values() if host.deadline < inf]

    def next_answer(self, now: float) -> tuple[str, object] | None:
        """A solver's name and its outcome. Each question gets one, sooner or later."""
        if self._failed:
            return self._failed.pop(0)
        for name, host in sorted(self._hosts.items(), key=lambda each: each[1].deadline):
            try:
                if host.deadline < inf and (outcomes := host.answer(now)):
                    return name, *outcomes
            except GuardbandError as error:
                self._hosts.pop(name).close()
                return name, error
        return None

    def abandon(self) -> None:
        """Kills the busy ones, so that no stale answer is taken for that of a new job."""
        self._failed.clear()
        for name in [name for name, host in self._hosts.items() if host.deadline < inf]:
            self._hosts.pop(name).close()

    def close(self) -> None:
        while self._hosts:
            self._hosts.popitem()[1].close()


class _Host:
    def __init__(self, algorithm: str, timeout_s: float) -> None:
        self._algorithm = algorithm
        self._timeout_s = timeout_s
        self._loaded = False
        self._inbox, self._outbox = bytearray(), b""
        self.deadline = inf
        self.line, theirs = socket.socketpair()
        self.line.setblocking(False)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-u", "-c", _BOOT, algorithm, str(timeout_s), *sys.path],
                stdin=theirs.fileno(),
                start_new_session=True,
            )

    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def ask(self, search: object, now: float) -> None:
        self._outbox = _pack(search)
        self.deadline = now + (self._timeout_s if self._loaded else LOADING_S)
        self._send()

    def answer(self, now: float) -> tuple[object] | None:
        """In a tuple, as an outcome may be None. Raises if the process is of no more use."""
        self._send()
        ended = self._receive()
        for message in _unpack(self._inbox):
            if message is None:
                self._loaded, self.deadline = True, now + self._timeout_s
            else:
                assert isinstance(message, tuple)
                self.deadline = inf
                return message
        if now >= self.deadline:
            task, limit_s = ("answer", self._timeout_s) if self._loaded else ("load", LOADING_S)
            raise blame(self._algorithm, f"did not {task} within {limit_s:g} s", Overdue)
        if ended:
            raise blame(self._algorithm, "has crashed")
        return None

    def close(self) -> None:
        self.line.close()
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)  # and any solver that it has started
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(0.05)

    def _send(self) -> None:
        if self._outbox:
            with suppress(OSError):
                self._outbox = self._outbox[self.line.send(self._outbox) :]

    def _receive(self) -> bool:
        """Says whether the other end is closed."""
        try:
            while data := self.line.recv(1 << 16):
                self._inbox += data
        except OSError as error:
            return not isinstance(error, BlockingIOError)
        return True


def work() -> None:
    """The other process. Its timer ends it even if the controller has died while it hangs."""
    algorithm, timeout_s, inbox = sys.argv[1], float(sys.argv[2]), bytearray()
    line = socket.socket(fileno=os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.signal(signal.SIGTERM, lambda *_: None)  # or a stop of both would look like its fault
    signal.setitimer(signal.ITIMER_REAL, LOADING_S + _ORPHAN_S)
    if algorithm in list(Planner):
        os.nice(5)  # leases come first where cores are few
    else:
        with suppress(GuardbandError):  # which each question will raise again
            check_algorithm(algorithm)
    signal.setitimer(signal.ITIMER_REAL, 0)
    with suppress(ConnectionError):
        line.sendall(_pack(None))
        while data := line.recv(1 << 16):
            inbox += data
            for search in _unpack(inbox):
                signal.setitimer(signal.ITIMER_REAL, timeout_s + _ORPHAN_S)
                try:
                    outcome = cast(Solvable, search).solve()
                except GuardbandError as error:
                    outcome = error
                signal.setitimer(signal.ITIMER_REAL, 0)
                line.sendall(_pack((outcome,)))
    os._exit(0)  # whatever threads the plugin has left


def _pack(message: object) -> bytes:
    data = pickle.dumps(message)
    return _LENGTH.pack(len(data)) + data


def _unpack(inbox: bytearray) -> Iterator[object]:
    while len(inbox) >= _LENGTH.size:
        end = _LENGTH.size + _LENGTH.unpack_from(inbox)[0]
        if len(inbox) < end:
            return
        data = inbox[_LENGTH.size : end]
        del inbox[:end]
        yield pickle.loads(data)
