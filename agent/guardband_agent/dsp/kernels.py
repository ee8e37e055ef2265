"""Compiling the sample path's inner loops: once, ahead of use, and into a cache.

Each kernel has exactly one signature, so nothing compiles while a link is on the air. numba
notices a change only in the file that defines a kernel, so a kernel calls no code and reads no
constant from another file.
"""

import fcntl
import inspect
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, BinaryIO, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_PATIENCE_S = 30.0
_POLL_S = 0.02
# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}
_uncompiled: defaultdict[Path, list[tuple[Any, str]]] = defaultdict(list)
_warming_up = threading.Lock()


def kernel(signature: str) -> Callable[[Function], Function]:
    """Marks a function that `warm_up` compiles for the argument types in `signature`."""

    def register(function: Function) -> Function:
        dispatcher = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
        # numba tries NUMBA_CACHE_DIR, the package's __pycache__, then ~/.cache/numba. A user who
        # can write to none of them compiles at each start.
        with suppress(RuntimeError):
            dispatcher.enable_caching()
        _uncompiled[Path(inspect.getfile(function))].append((dispatcher, signature))
        return cast(Function, dispatcher)

    return register


def inline(function: Function) -> Function:
    """Marks a function that kernels of the same file call."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def warm_up() -> None:
    """Compiles every kernel, or loads it from the cache.

    Processes that start together share the work: each locks a source file while it compiles that
    file's kernels, and the others come back later for what it cached. The locks only save time,
    as numba replaces its files atomically, so nobody waits long for a holder that has stalled.
    """
    with _warming_up:
        deadline = time.monotonic() + _PATIENCE_S
        while _uncompiled:
            for source, kernels in list(_uncompiled.items()):
                worth_waiting = kernels[0][0].stats.cache_path and time.monotonic() < deadline
                with source.open("rb") as lock:
                    if worth_waiting and not _claim(lock):
                        continue
                    for dispatcher, signature in kernels:
                        _compile(dispatcher, signature)
                del _uncompiled[source]
            if _uncompiled:
                time.sleep(_POLL_S)


def _claim(file: BinaryIO) -> bool:
    """Locks `file` until it is closed. False if another process has it."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        pass  # a file system without locks
    return True


def _compile(dispatcher: Any, signature: str) -> None:
    if dispatcher.signatures:
        return
    try:
        dispatcher.compile(signature)
    except (OSError, EOFError, UnpicklingError):
        # Either saving failed, as on a full disk, which is harmless, or the cache is damaged.
        if not dispatcher.signatures:
            dispatcher.recompile()  # empties the cache
            dispatcher.compile(signature)
    dispatcher.disable_compile()
