"""An example radio: `--radio cable:FOLDER` joins all nodes that name the same folder.

Each node writes its samples a little ahead of time into a ring in a shared file, and hears the sum
of the other rings. The machine's clock is the sample clock. Copy this file, and put your device's
calls where the rings are.
"""

import time
from pathlib import Path

import numpy as np
from pydantic import Field

from guardband import BadInput
from guardband.radios import Iq, IqRadio, RadioError, RadioSetup, Samples, Settings, lease_clock

SLOT = np.dtype([("at", np.int64), ("iq", np.complex64)])
RING_S, BACKLOG_S, BLOCK_S = 1.0, 0.3, 0.01
LEAD_S, START_S = 0.1, 0.02
NOISE_RMS = 1e-5


class CableOptions(Settings):
    """The table [radios.cable] of the agent's config."""

    loss_db: float = Field(default=55, ge=0, le=200)


class CableRadio(IqRadio):
    Options = CableOptions
    transmits = True
    receives = True

    def __init__(self, setup: RadioSetup) -> None:
        if not setup.argument:  # BadInput stops the agent; RadioError makes it try again
            raise BadInput("Name the cable's folder, like --radio cable:/dev/shm/cable.")
        self.description = f"on the cable in {setup.argument}"
        self._rate_hz = setup.plan.sample_rate_hz
        self._gain = np.float32(10 ** (-setup.options.loss_db / 20))
        self._path = Path(setup.argument) / f"{setup.node}.ring"
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            draft = self._path.with_suffix(".draft")
            self._ring = np.memmap(draft, SLOT, "w+", shape=self._count(RING_S))
            draft.replace(self._path)
        except OSError as error:
            raise RadioError(f"Cannot make {self._path} ({error.strerror}).") from None
        self._noise = np.random.default_rng()
        self._read_to = self._written_to = self._now()

    def receive(self, timeout_s: float) -> Samples | None:
        block = self._count(BLOCK_S)
        time.sleep(min(timeout_s, max(0, self._read_to + block - self._now()) / self._rate_hz))
        behind = self._now() - self._read_to
        if behind < block:
            return None
        after_gap = behind > self._count(BACKLOG_S)
        first = self._now() - block if after_gap else self._read_to
        self._read_to = first + block
        times = np.arange(first, first + block)
        heard = self._noise.standard_normal(2 * block, np.float32).view(np.complex64) * NOISE_RMS
        for path in set(self._path.parent.glob("*.ring")) - {self._path}:
            slots = np.memmap(path, SLOT, "r").take(times % len(self._ring))
            heard += np.where(slots["at"] == times, slots["iq"], 0) * self._gain
        return Samples(heard, after_gap)

    def room(self) -> int:
        room = self._count(LEAD_S) - self.queued()
        return room if room >= self._count(BLOCK_S) else 0

    def transmit(self, iq: Iq, until: float) -> None:
        first = self._written_to if self.queued() else self._now() + self._count(START_S)
        self._written_to = first + len(iq)
        times = np.arange(first, self._written_to)
        leased = times < until * self._rate_hz
        places = times[leased] % len(self._ring)
        self._ring["iq"][places] = iq[leased]
        self._ring["at"][places] = times[leased]

    def end_burst(self) -> None:
        """A slot that was not written for this moment is silence already."""

    def queued(self) -> int:
        return max(0, self._written_to - self._now())

    def close(self) -> None:
        self._ring["at"] = 0

    def _now(self) -> int:
        return self._count(lease_clock())

    def _count(self, seconds: float) -> int:
        return round(seconds * self._rate_hz)
