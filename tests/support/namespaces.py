"""Network namespaces without names, which vanish with the test that made them."""

import ctypes
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import zmq

from tests.support.commands import needs

_NEW_NET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)


class Namespace:
    def __init__(self, cleanup):
        """The one that this thread is in."""
        self._descriptor = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
        cleanup.callback(os.close, self._descriptor)
        self._cleanup = cleanup
        self.path = f"/proc/{os.getpid()}/fd/{self._descriptor}"
        self.prefix = ["nsenter", f"--net={self.path}"]

    def enter(self):
        assert _libc.setns(self._descriptor, _NEW_NET) == 0

    def another(self):
        """A new one, with only a loopback interface."""
        needs(_libc.unshare(_NEW_NET) == 0, "the right to make network namespaces")
        other = Namespace(self._cleanup)
        self.enter()
        other.run("ip link set lo up")
        return other

    def run(self, command, timeout_s=60):
        done = subprocess.run(
            [*self.prefix, *command.split()], capture_output=True, text=True, timeout=timeout_s
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def bring_up(self, interface, address):
        self.run(f"ip address add {address} dev {interface}")
        self.run(f"ip link set {interface} up")


@contextmanager
def private_network():
    needs(sys.platform == "linux" and os.geteuid() == 0, "root on Linux")
    needs(all(map(shutil.which, ["ip", "nsenter"])), "iproute2 and util-linux")
    with ExitStack() as cleanup:
        home = Namespace(cleanup)
        ours = home.another()
        ours.enter()
        cleanup.callback(home.enter)
        # ZeroMQ connects from a thread of its context, so it takes one that starts in here.
        context = zmq.Context()
        cleanup.callback(context.destroy, 0)
        with patch.object(zmq.Context, "instance", lambda: context):
            yield ours
