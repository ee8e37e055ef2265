"""Jobs on all cores. Each has a process of its own, so one that crashes spoils no other."""

import atexit
import gc
import io
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing import forkserver
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import NamedTuple, TypeVar

from guardband_protocol.errors import GuardbandError

Job = TypeVar("Job")
Value = TypeVar("Value")

STOP_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP

_SAFE_PATH = "PYTHONSAFEPATH"


class Died(NamedTuple):
    exit_code: int | None


def in_workers(
    work: Callable[[Job], Value], jobs: Iterable[Job], preload: str
) -> Generator[tuple[Job, Value | GuardbandError | Died], None, None]:
    """Each outcome as it comes. Closing ends the rest. `preload` is imported once for all."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([preload])
    _start_fork_server()
    waiting, running = iter(jobs), dict[Connection, tuple[Job, BaseProcess]]()
    try:
        while True:
            while len(running) < _cores() and (job := next(waiting, None)) is not None:
                ours, theirs = context.Pipe(duplex=False)
                worker = context.Process(target=_serve, args=(work, job, theirs))
                with _ctrl_c_put_off():
                    worker.start()
                    running[ours] = job, worker
                theirs.close()
            if not running:
                return
            ready = wait(list(running))
            for pipe in [each for each in running if each in ready]:
                (job, process), outcomes = running[pipe], []
                with pipe, suppress(EOFError, OSError):
                    outcomes.append(pipe.recv())
                    process.kill()  # a policy's threads must not keep it
                process.join()
                del running[pipe]
                yield job, outcomes[0] if outcomes else Died(process.exitcode)
    finally:
        for pipe, (_, process) in running.items():
            process.kill()
            process.join()
            pipe.close()


def wind_up() -> None:
    """What Python does at its exit, and a forked process leaves out. A policy may keep a log."""
    atexit._run_exitfuncs()
    for each in gc.get_objects():
        if issubclass(type(each), io.TextIOWrapper | io.BufferedWriter | io.BufferedRandom):
            with suppress(OSError, ValueError):
                each.flush()


def _start_fork_server() -> None:
    """It runs as `python -c`, which would take the user's random.py for Python's own."""
    is_ours = _SAFE_PATH not in os.environ
    os.environ.setdefault(_SAFE_PATH, "1")
    try:
        forkserver.ensure_running()
    finally:
        if is_ours:
            del os.environ[_SAFE_PATH]


def _serve(work: Callable[[Job], Value], job: Job, pipe: Connection) -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: None)  # the parent ends it
    threading.Thread(target=_end_with_parent, daemon=True).start()
    os.environ.pop(_SAFE_PATH, None)
    os.dup2(sys.stderr.fileno(), 1)  # what a policy prints is no result
    outcome: Value | GuardbandError
    try:
        outcome = work(job)
    except GuardbandError as error:
        outcome = error
    sys.stdout.flush()
    with suppress(BrokenPipeError):
        pipe.send(outcome)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _ctrl_c_put_off() -> Iterator[None]:
    """A worker that is half started would end with a traceback of its own."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    came: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, _: came.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        if came:
            signal.raise_signal(signal.SIGINT)
