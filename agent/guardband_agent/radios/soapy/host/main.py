"""The host's threads: one for each stream, one that hears the agent, and one that answers it."""

from __future__ import annotations

import json
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any

from guardband_agent.radios.soapy import wire
from guardband_agent.radios.soapy.host.outbox import Outbox

if TYPE_CHECKING:
    from guardband_agent.radios.soapy.host.device import Device

_PROGRESS_S = 0.005
_TURN_S = 0.001  # a Pluto buffers 8 ms, and Python's default thread switch interval is 5 ms
_JOIN_S = 1.2  # long enough for a busy machine to cut a stalled burst
_EXIT_DEADLINE_S = 3.0


def main() -> None:
    # It must outlive the agent, which a service manager signals at the same moment: with SIGABRT,
    # if it is the watchdog. A driver's own abort() ends this process all the same.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT, signal.SIGABRT):
        signal.signal(number, signal.SIG_IGN)
    sys.setswitchinterval(_TURN_S)
    agent: Connection[Any, Any] = Connection(0)
    with suppress(EOFError, OSError):
        try:
            import SoapySDR

            version = SoapySDR.getLibVersion()
        except Exception as error:
            agent.send_bytes(wire.REFUSED + str(error).encode(errors="replace"))
            return
        agent.send_bytes(wire.HELLO + json.dumps(version).encode())
        _Session(agent).run(json.loads(agent.recv_bytes()[1:]))
    os._exit(0)  # a thread may be stuck in the driver


class _Session:
    def __init__(self, agent: Connection[Any, Any]) -> None:
        self._agent = agent
        self._orders: SimpleQueue[bytes] = SimpleQueue()
        self._retunes: SimpleQueue[bytes] = SimpleQueue()
        self._outbox = Outbox()
        self._ended = threading.Event()
        self._last_words: list[bytes] = []
        self._streams: list[threading.Thread] = []
        self._device: Device | None = None

    def run(self, request: dict[str, Any]) -> None:
        self._spawn(self._hear)
        self._guard(lambda: self._serve(request))
        deadline = wire.now() + _JOIN_S
        for thread in self._streams:
            thread.join(max(0, deadline - wire.now()))
        stuck = any(thread.is_alive() for thread in self._streams)
        if self._device and stuck:
            self._guard(self._device.mute)  # all that can be done beside a stream that is in use
        with suppress(OSError):
            self._agent.send_bytes(self._last_words[0])
        if self._device and not stuck:
            self._device.close()

    def _serve(self, request: dict[str, Any]) -> None:
        from guardband_agent.radios.soapy.host.device import Device

        device = self._device = Device(request, self._outbox, self._ended, *map(int, sys.argv[2:]))
        receiver, transmitter = device.receiver, device.transmitter
        if transmitter:
            self._streams.append(self._spawn(lambda: transmitter.run(self._orders)))
        if receiver:
            self._streams.append(self._spawn(lambda: receiver.run(self._ended)))
        self._agent.send_bytes(wire.OPENED + json.dumps(device.summary).encode())
        told = b""
        while not self._ended.is_set():
            message = self._outbox.take(_PROGRESS_S)
            if transmitter and (progress := transmitter.progress()) != told:
                self._agent.send_bytes(told := progress)
            if message:
                self._agent.send_bytes(message)
            if not (self._retunes.empty() or (transmitter and transmitter.is_on)):
                _, center_hz = wire.TUNING.unpack(self._retunes.get())
                device.retune(center_hz)
                self._agent.send_bytes(wire.TUNING.pack(wire.TUNED, center_hz))

    def _hear(self) -> None:
        while True:
            order = self._agent.recv_bytes()
            (self._retunes if order[:1] == wire.RETUNE else self._orders).put(order)

    def _spawn(self, job: Callable[[], None]) -> threading.Thread:
        thread = threading.Thread(target=self._guard, args=(job,), daemon=True)
        thread.start()
        return thread

    def _guard(self, job: Callable[[], None]) -> None:
        """Whatever ends one job ends them all, and soon the process."""
        from guardband_agent.radios.soapy.host.chain import Fault, PlanRefusal, Refusal

        try:
            job()
        except Exception as error:
            ours = isinstance(error, (Fault, Refusal))
            text = str(error) if ours else f"The driver says: {' '.join(str(error).split())}"
            refused = wire.BAD_PLAN if isinstance(error, PlanRefusal) else wire.REFUSED
            kind = refused if isinstance(error, Refusal) else wire.FAULT
            self._last_words.append(kind + text.encode(errors="replace"))
            self._ended.set()
            threading.Timer(_EXIT_DEADLINE_S, os._exit, [1]).start()
