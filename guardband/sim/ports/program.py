"""A radio for a program that speaks the ZeroMQ radio wire. Its time is its count of samples.

1. The air waits for a program, so none of its samples is lost. It is left behind only when it
   stalls, and is waited for again with its next reply or request.
2. A cellular stack writes up to a time, and then waits until it has read up to that time. So the
   air mixes as little as such a program has written, and adds no delay between its two streams.
"""

import time

import numpy as np

from guardband.sim.medium import Medium
from guardband.sim.ports.port import Port, Watch
from guardband.sim.ports.wire import Receiver, Transmitter
from guardband.sim.profiles import MAX_CRYSTAL_PPM
from guardband.sim.scenario import Tuning
from guardband_agent.dsp.samples import Iq
from guardband_protocol.address import Address

_NOISE_DBFS = -60  # well above the last bit of int16, into which srsRAN Project turns samples
_BLOCKS_AHEAD, _BLOCKS_UNREAD = 2, 10
_CONNECTING_S = 0.3  # for the air to find a transmitter that has just bound its port
_STARTING_S = 10.0  # from opening its radio to its first samples
_FILTER_SAMPLES = 16


class ProgramPort(Port):
    patience_s = 0.5  # well within the two seconds for which a node's report stands

    def __init__(
        self,
        name: str,
        medium: Medium,
        watch: Watch,
        tuning: Tuning,
        tx: Address | None,
        rx: Address | None,
    ) -> None:
        super().__init__(name, medium)
        medium.attach(name, *tuning.windows())
        self._block = medium.wanted(name)
        self._gain = self._gain_for(10 ** (_NOISE_DBFS / 10))
        enough = _BLOCKS_AHEAD * self._block
        self._tx = Transmitter(name, tx, watch, self._warn, enough) if tx else None
        self.rx = Receiver(name, rx, watch, self._warn) if rx else None
        self._stalled_at = self._led_at = -np.inf
        # A clock that slips rounds each stream by itself, so the receiver needs a small lead.
        slip = 2 * MAX_CRYSTAL_PPM * 1e-6 * self._block + _FILTER_SAMPLES
        self._lead = round(slip) * medium.scenario.flaws(name).slips

    @property
    def listens(self) -> bool:
        """A stack's two streams begin together, and go on together after a stall."""
        tx, rx = self._tx, self.rx
        if not (rx and rx.is_on):
            return False
        if not tx or tx.is_on or rx.gives_counts:
            return True
        waited_s = time.monotonic() - max(rx.began_at, self._stalled_at)
        return waited_s > (_STARTING_S if tx.is_connected else _CONNECTING_S)

    @property
    def is_sending(self) -> bool:
        return bool(self._tx and self._tx.queue)

    def tick(self, now: float) -> None:
        for end in filter(None, (self._tx, self.rx)):
            end.tick(now)

    def ready_until(self) -> float:
        tx, rx, mixed = self._tx, self.rx, self._medium.mixed
        if self._is_backed_up:
            return mixed
        if not (tx and tx.is_on):
            return 1
        until = self._medium.reach(self.name, len(tx.queue))
        is_in_step = rx and rx.waits and not rx.gives_counts
        return until if until == 1 or is_in_step else mixed

    def leave_behind(self) -> None:
        if self.rx and self._is_backed_up:
            self.rx.forget()
            self._warn("Its receiver has stalled; the air goes on without it.")
        elif self._tx:
            self._tx.is_on, self._stalled_at = False, time.monotonic()
            self._warn(
                "Its transmitter has stalled; the air goes on without it. "
                "To be silent, it must send zeros."
            )

    def take(self, until: float) -> Iq | None:
        if not (self._tx and self._tx.queue):
            return None
        return self._tx.take(self._medium.wanted(self.name, until))

    def give(self, heard: Iq) -> None:
        assert self.rx is not None
        if self._lead and self._led_at != self.rx.began_at:
            self._led_at = self.rx.began_at
            self.rx.queue.put(np.zeros(self._lead, np.complex64))
        heard *= self._gain
        rails = heard.view(np.float32)
        if len(rails) and not -1 < rails.min() <= rails.max() < 1:
            np.clip(rails, -1 + 2**-15, 1 - 2**-15, out=rails)
            self._warn("Its receiver is overloaded, and clips; raise loss_db on its paths.")
        self.rx.put(heard)

    def close(self) -> None:
        for end in filter(None, (self._tx, self.rx)):
            end.close()
        super().close()

    @property
    def _is_backed_up(self) -> bool:
        return bool(self.rx and self.rx.is_on and len(self.rx.queue) > _BLOCKS_UNREAD * self._block)
