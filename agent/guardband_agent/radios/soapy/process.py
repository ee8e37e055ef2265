"""Starting the host under a Python that has SoapySDR's bindings, and talking to it."""

import json
import os
import signal
import socket
import struct
import subprocess
import sys
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from guardband_agent.radios.soapy import wire
from guardband_agent.radios.soapy.rings import new_memory
from guardband_protocol.errors import BadInput, RadioError, UnusablePlan

SYSTEM_PYTHONS = ("/usr/bin/python3", "/usr/local/bin/python3", "/opt/homebrew/bin/python3")

# The working directory leaves the path. Our packages join it last, so that they shadow nothing.
_BOOT = (
    "import sys; sys.path[:] = [*filter(None, sys.path), sys.argv[1]];"
    "from guardband_agent.radios.soapy.host.main import main; main()"
)
_PACKAGES = Path(__file__).parents[3]
_ERRORS = {wire.REFUSED: BadInput, wire.BAD_PLAN: UnusablePlan, wire.FAULT: RadioError}
_HELLO_S = 30.0
_EXIT_S = 2.0


class Host:
    def __init__(self, python: str) -> None:
        self.python = python
        self.version = ""
        ours, theirs = socket.socketpair()
        with ours, theirs, ExitStack() as files:
            self.rx_memory, self.tx_memory = memories = new_memory(), new_memory()
            for memory in memories:
                files.callback(os.close, memory)
            # A host that freezes in the middle of a message must not hold the agent up.
            for option in (socket.SO_SNDTIMEO, socket.SO_RCVTIMEO):
                ours.setsockopt(socket.SOL_SOCKET, option, struct.pack("ll", int(wire.STALL_S), 0))
            # In a session of its own, Ctrl-Z stops only the agent. Drivers' output goes to stderr.
            self._process = subprocess.Popen(
                [python, "-B", "-c", _BOOT, str(_PACKAGES), *map(str, memories)],
                pass_fds=memories,
                stdin=theirs.fileno(),
                stdout=2,
                start_new_session=True,
            )
            self._connection: Connection[Any, Any] = Connection(ours.detach())
            self._files = files.pop_all()

    def send(self, message: bytes) -> None:
        try:
            self._connection.send_bytes(message)
        except OSError as error:
            while self.receive(0):  # its last message may give the reason
                pass
            raise self._lost(error) from None

    def receive(self, timeout_s: float) -> bytes | None:
        try:
            message = self._connection.recv_bytes() if self._connection.poll(timeout_s) else None
        except (EOFError, OSError) as error:
            raise self._lost(error) from None
        if message and (kind := _ERRORS.get(message[:1])):
            raise kind(message[1:].decode(errors="replace"))
        return message

    def answer(self, timeout_s: float) -> Any:
        if (message := self.receive(timeout_s)) is None:
            raise RadioError(f"The driver has hung for {timeout_s:g} s; replug the device.")
        return json.loads(message[1:])

    def close(self) -> None:
        self._connection.close()
        self._files.close()
        if not self._has_ended():
            self._process.kill()
            self._has_ended()

    def _has_ended(self) -> bool:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_S)
        return self._process.returncode is not None

    def _lost(self, error: Exception) -> RadioError:
        if isinstance(error, BlockingIOError) or not self._has_ended():
            return RadioError("The driver has hung; replug the device if this goes on.")
        code = self._process.returncode
        how = signal.strsignal(-code) if code < 0 else f"exit code {code}"
        return RadioError(f"The driver's process has ended ({how}); see the agent's log.")


def start_host(python: Path | None) -> Host:
    """Under `python`, or else the first of our own and the system's that imports SoapySDR."""
    candidates = [sys.executable, *filter(os.path.exists, SYSTEM_PYTHONS)]
    troubles = []
    for candidate in [str(python)] if python else dict.fromkeys(candidates):
        try:
            host = Host(candidate)
        except OSError as error:
            troubles.append(f"{candidate}: {error.strerror}")
            continue
        try:
            host.version = host.answer(_HELLO_S)
        except (BadInput, RadioError) as error:
            host.close()
            troubles.append(f"{candidate}: {str(error).rstrip('.')}")
        else:
            return host
    raise BadInput(
        "SoapySDR's Python bindings are missing; run 'apt install python3-soapysdr' (they are not "
        "on PyPI), or set python under [radios.soapy] to one that has them. "
        f"Tried {'; '.join(troubles)}."
    )
