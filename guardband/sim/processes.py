"""guardband's daemons as child processes that cannot outlive their parent."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Self, TypeVar

from guardband_protocol.errors import GuardbandError

Found = TypeVar("Found")

START_S = 120.0
_STOP_S = 10.0
_POLL_S = 0.02


class Daemon:
    def __init__(self, label: str, command: Sequence[str], log_path: Path) -> None:
        self.label = label
        self._log_path = log_path
        # These arrays are small, and a pool of threads for each process only gets in the way.
        environment = {"OPENBLAS_NUM_THREADS": "1", "GUARDBAND_PARENT": str(os.getpid())}
        inherited = {key: value for key, value in os.environ.items() if key != "GUARDBAND_KEYS"}
        with log_path.open("wb") as log:
            # In a session of its own, Ctrl-C does not reach it, and the parent stops it in turn.
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=inherited | environment,
                start_new_session=True,
            )

    @property
    def log(self) -> str:
        return self._log_path.read_text(errors="replace")

    def check_running(self) -> None:
        if self.process.poll() is not None:
            last_words = "".join(self.log.splitlines()[-1:]).removeprefix("error: ")
            raise GuardbandError(
                f"The {self.label} stopped with code {self.process.returncode}. {last_words}"
            )

    def address(self) -> str:
        """Where it listens, once it does."""

        def announced() -> re.Match[str] | None:
            self.check_running()
            return re.search(r"listening on (\S+)\s", self.log)

        return wait_for(announced, f"the {self.label} to listen", START_S)[1]


class Daemons:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.started: list[Daemon] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop(self.started)

    def start(self, label: str, *arguments: object, prefix: Sequence[str] = ()) -> Daemon:
        """Runs `guardband ARGUMENTS`."""
        command = [*prefix, sys.executable, "-P", "-m", "guardband", *map(str, arguments)]
        daemon = Daemon(label, command, self._folder / f"{len(self.started)}.log")
        self.started.append(daemon)
        return daemon

    def check_running(self) -> None:
        for daemon in self.started:
            daemon.check_running()

    def stop(self, daemons: Iterable[Daemon]) -> None:
        processes = [daemon.process for daemon in daemons]
        for process in processes:
            process.terminate()
        deadline = time.monotonic() + _STOP_S
        for process in processes:
            try:
                process.wait(max(0, deadline - time.monotonic()))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def wait_for(probe: Callable[[], Found | None], what: str, timeout_s: float) -> Found:
    """The first true result of `probe`."""
    deadline = time.monotonic() + timeout_s
    while not (found := probe()):
        if time.monotonic() > deadline:
            raise GuardbandError(f"Gave up waiting for {what} after {timeout_s:g} s.")
        time.sleep(_POLL_S)
    return found
