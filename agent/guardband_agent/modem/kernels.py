"""Compiling the modem's inner loops: once, ahead of use, and into a cache.

Each kernel has exactly one signature, so nothing compiles while a link is on the air. numba
notices a change only in the file that defines a kernel, so a kernel calls no code and reads no
constant from another file.
"""

import fcntl
import functools
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_TURN_TIMEOUT_S = 60.0
# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}
_kernels: list[tuple[Any, str]] = []


def kernel(signature: str) -> Callable[[Function], Function]:
    """Marks a function that `warm_up` compiles for the argument types in `signature`."""

    def register(function: Function) -> Function:
        dispatcher = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
        # numba tries NUMBA_CACHE_DIR, the package's __pycache__, then ~/.cache/numba. A user who
        # can write to none of them compiles at each start.
        with suppress(RuntimeError):
            dispatcher.enable_caching()
        _kernels.append((dispatcher, signature))
        return cast(Function, dispatcher)

    return register


def inline(function: Function) -> Function:
    """Marks a function that kernels of the same file call."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


@functools.cache
def warm_up() -> None:
    """Compiles every kernel, or loads it from the cache."""
    with _turn_to_compile():
        for dispatcher, signature in _kernels:
            if not dispatcher.signatures:
                dispatcher.compile(signature)
                dispatcher.disable_compile()


@contextmanager
def _turn_to_compile() -> Iterator[None]:
    """Of processes that start together, lets one compile and the others load what it cached.

    The lock only saves time, as numba replaces its files atomically. So a process goes ahead
    without it when the holder has stalled or the file system has no locks.
    """
    deadline = time.monotonic() + _TURN_TIMEOUT_S
    with Path(__file__).open("rb") as lock:
        while time.monotonic() < deadline:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.02)
                continue
            except OSError:
                pass
            break
        yield
