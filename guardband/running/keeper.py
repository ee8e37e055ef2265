"""The parent of a command that `guardband run` starts. It outlives `run`, and the command never it.

It reads lines from a socket: `until SECONDS` on the lease clock, `signal NUMBER` and `end`. When
the time is up, the socket closes or the command exits, it ends the command and all its descendants.
Then it answers `exited CODE` or `ended CODE`, or `failed REASON` if the command did not start.

It is run as a script, with the standard library alone, so that it starts at once.
"""

import ctypes
import os
import select
import signal
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path

GRACE_S = 0.5
"""Between SIGTERM and SIGKILL: time for a program to switch its radio off."""

_SET_PARENT_DEATH_SIGNAL, _SET_CHILD_SUBREAPER = 1, 36
_POLL_S = 0.01
_SHRUGGED_OFF = (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGTSTP)


def adopt_orphans() -> None:
    """Descendants that lose their parents, as daemons do, become children of this process."""
    ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def end_descendants(grace_s: float) -> dict[int, int]:
    """Returns once none is left, with the exit code of each child."""
    codes: dict[int, int] = {}
    kill_at, warned = _clock() + grace_s, set()
    while _reap(codes):
        for pid in _descendants():
            with suppress(ProcessLookupError, PermissionError):
                if _clock() >= kill_at:
                    os.kill(pid, signal.SIGKILL)
                elif pid not in warned:
                    warned.add(pid)
                    os.kill(pid, signal.SIGTERM)
                    os.kill(pid, signal.SIGCONT)
        time.sleep(_POLL_S)
    return codes


def main() -> None:
    descriptor, group, until, *command = sys.argv[1:]
    line = socket.socket(fileno=int(descriptor))
    line.set_inheritable(False)
    adopt_orphans()
    for number in _SHRUGGED_OFF:
        if signal.getsignal(number) != signal.SIG_IGN:  # which the command should inherit
            signal.signal(number, lambda *_: None)
    try:
        child = _start(command, int(group)) if _clock() < float(until) - GRACE_S else None
    except OSError as error:
        line.send(f"failed {error.strerror}".encode())
        return
    codes: dict[int, int] = {}
    grace_s = _watch(line, child, float(until), codes) if child else 0
    outcome = "exited" if child in codes else "ended"
    codes |= end_descendants(grace_s)
    with suppress(OSError):
        line.send(f"{outcome} {codes.get(child or 0, 0)}".encode())


def _start(command: list[str], group: int) -> int:
    """In the process group of `run`, so that it has the terminal if `run` has."""
    reader, writer = os.pipe()
    parent, child = os.getpid(), os.fork()
    if child == 0:
        try:
            ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL, 0, 0, 0)
            os.setpgid(0, group)
            for number in (signal.SIGPIPE, signal.SIGXFSZ):  # which Python ignores
                signal.signal(number, signal.SIG_DFL)
            signal.pthread_sigmask(signal.SIG_SETMASK, ())
            if os.getppid() == parent:
                os.execvp(command[0], command)
        except OSError as error:
            os.write(writer, bytes([error.errno or 0]))
        finally:
            os._exit(127)
    os.close(writer)
    if failure := os.read(reader, 1):
        os.waitpid(child, 0)
        raise OSError(failure[0], os.strerror(failure[0]))
    return child


def _watch(line: socket.socket, child: int, until: float, codes: dict[int, int]) -> float:
    """Waits until the command must end, or has. Returns the grace that there is time for."""
    while _reap(codes) and child not in codes and _clock() < until - GRACE_S:
        if select.select([line], [], [], 2 * _POLL_S)[0]:
            try:
                order = line.recv(100).decode().split()
            except OSError:
                break
            match order:
                case ["until", seconds]:
                    until = float(seconds)
                case ["signal", number]:
                    with suppress(OSError):
                        os.kill(child, int(number))
                case _:
                    break
    return min(GRACE_S, until - _clock())


def _reap(codes: dict[int, int]) -> bool:
    """Says whether any child is left."""
    try:
        while (waited := os.waitpid(-1, os.WNOHANG))[0]:
            code = os.waitstatus_to_exitcode(waited[1])
            codes[waited[0]] = code if code >= 0 else 128 - code
    except ChildProcessError:
        return False
    return True


def _descendants() -> list[int]:
    children: dict[int, list[int]] = {}
    for stat in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, IndexError):
            parent = int((stat / "stat").read_bytes().rpartition(b")")[2].split()[1])
            children.setdefault(parent, []).append(int(stat.name))
    found = children.get(os.getpid(), [])
    for pid in found:
        found += children.get(pid, [])
    return found


def _clock() -> float:
    return time.clock_gettime(time.CLOCK_BOOTTIME)


if __name__ == "__main__":
    main()
