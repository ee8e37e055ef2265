"""An agent's `sim:` radio, which gets a whole block and answers with the next."""

import logging
from collections.abc import Callable

import numpy as np

from guardband.sim.medium import Medium
from guardband.sim.ports.port import Port, SampleQueue
from guardband_agent.dsp.samples import Iq
from guardband_agent.radios.sim import BLOCK

log = logging.getLogger(__name__)


class AgentPort(Port):
    """One that was left behind finds a gap in its samples when it wakes."""

    patience_s = 1.0

    def __init__(self, name: str, medium: Medium, send: Callable[..., None]) -> None:
        super().__init__(name, medium)
        self._send = send
        self.owes: bytes | None = None
        """The header of the block that it has yet to answer."""
        self._is_stalled = False
        self._sent, self._heard = SampleQueue(), SampleQueue()

    @property
    def listens(self) -> bool:
        return not self._is_stalled

    def ready_until(self) -> float:
        return 0 if self.owes and not self._is_stalled else 1

    def leave_behind(self) -> None:
        self._is_stalled = True
        log.warning("%s has stalled; the air goes on without it", self.name)

    def answer(self, samples: bytes) -> None:
        self._sent = SampleQueue()
        if self._is_stalled:
            log.info("%s is back", self.name)  # and what it sent is too late to radiate
        else:
            self._sent.put(np.frombuffer(samples, np.complex64, len(samples) // 8))
        self.owes, self._is_stalled = None, False

    def take(self, until: float) -> Iq | None:
        if not self._sent:
            return None
        return self._sent.take(
            len(self._sent) if until == 1 else self._medium.wanted(self.name, until)
        )

    def give(self, heard: Iq) -> None:
        self._heard.put(heard)
        if not self._medium.mixed:
            self.owes = BLOCK.pack(self._medium.block - 1, self._medium.wanted(self.name))
            self._send(b"rx", self.owes, self._heard.take(len(self._heard)).tobytes())
