"""Killing a piece of work before each of its system calls in turn, with strace."""

import itertools
import os
import shutil
import signal
import subprocess
import sys

from tests.support.commands import needs

# It forks for each attempt, as the imports take far longer than the work.
_WORKER = """
import os, sys
from pathlib import Path
exec(sys.argv[1])
for line in sys.stdin:
    if not (child := os.fork()):
        print(os.getpid(), flush=True)
        while "TracerPid:\\t0" in Path("/proc/self/status").read_text():
            pass
        folder = Path(line.strip())
        exec(sys.argv[2])
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
"""
# A file can differ between two instants only if one of these lies between them.
_WRITES = "write pwrite64 ftruncate fsync fdatasync fchmod fchown /^unlink /^rename /^open"


def killed_copies(folder, imports, work):
    """Yields copies of `folder` as `work` left them, and whether it was killed in that one."""
    needs(shutil.which("strace") and os.geteuid() == 0, "strace and root")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", _WORKER, imports, work], **pipes) as worker:
        for number, call in enumerate(_WRITES.split()):
            for count in itertools.count(1):
                trial = shutil.copytree(folder, folder.with_name(f"{number}-{count}"))
                print(trial, file=worker.stdin, flush=True)
                pid, inject = (
                    worker.stdout.readline()[:-1],
                    f"inject={call}:signal=KILL:when={count}",
                )
                strace = ["strace", "-o", os.devnull, "-e", inject, "-p", pid]
                subprocess.run(strace, check=True, capture_output=True, timeout=60)
                code = int(worker.stdout.readline())
                assert code in (0, -signal.SIGKILL)
                yield trial, bool(code)
                if not code:
                    break
