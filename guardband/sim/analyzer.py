"""A radio that only listens to the simulated air, and keeps a spectrogram of a run.

It averages samples into a grid of fixed size as they pass, so a run of any length takes the same
memory, and no disk.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

import numpy as np
import scipy.fft
import zmq
from numpy.typing import NDArray

from guardband.sim.levels import noise_per_sample
from guardband.sim.medium import ANALYZER
from guardband.sim.processes import START_S, wait_for
from guardband.sim.scenario import Scenario
from guardband.sim.sensed import SensedLevels, recording
from guardband.sim.testbed import SimulatedTestbed
from guardband_agent.dsp.samples import Iq
from guardband_protocol.address import Socket
from guardband_protocol.bands import BandGrid
from guardband_protocol.errors import GuardbandError
from guardband_protocol.plan import BandPlan

_BINS = 1024  # the air's blocks are whole multiples of this
_MOST_COLUMNS = 1000
_POLL_MS = 50


class Spectrogram:
    def __init__(self, plan: BandPlan, seconds: float) -> None:
        self.plan, self.grid = plan, BandGrid.of_plan(plan)
        self.seconds = seconds
        self._slot_s = _BINS / plan.sample_rate_hz
        columns = min(max(1, math.floor(seconds / self._slot_s)), _MOST_COLUMNS)
        self._power = np.zeros((columns, _BINS))
        self._slots = np.zeros(columns)
        window = np.kaiser(_BINS, 9)  # with low side lobes, so that an empty guard looks empty
        self._window = (window / np.sqrt(np.sum(window**2))).astype(np.float32)

    def add(self, iq: Iq, start_s: float) -> None:
        slots = iq.reshape(-1, _BINS)
        times_s = start_s + (np.arange(len(slots)) + 0.5) * self._slot_s
        inside = (times_s >= 0) & (times_s < self.seconds)
        columns = (times_s[inside] / self.seconds * len(self._slots)).astype(int)
        power = np.square(np.abs(scipy.fft.fft(slots[inside] * self._window)))
        for column in np.unique(columns):
            self._power[column] += power[columns == column].sum(axis=0)
            self._slots[column] += np.count_nonzero(columns == column)

    def above_noise_db(self) -> NDArray[np.float64]:
        """A row for each frequency, lowest first, and a column for each time. NaN is unheard."""
        with np.errstate(all="ignore"):
            power = np.fft.fftshift(self._power, axes=1).T / self._slots
            return np.asarray(10 * np.log10(power / noise_per_sample(self.plan)))

    def edges_hz(self) -> tuple[float, float]:
        low_hz = self.plan.center_hz - self.plan.sample_rate_hz * (0.5 + 0.5 / _BINS)
        return low_hz, low_hz + self.plan.sample_rate_hz


class Analyzer:
    """Fills a spectrogram from a thread of its own, since the air waits for every radio."""

    def __init__(self, air_url: str, spectrogram: Spectrogram) -> None:
        self._air_url = air_url
        self._spectrogram = spectrogram
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._listen, name="analyzer", daemon=True)
        self._first_reply: list[bytes] | None = None

    def __enter__(self) -> Self:
        self._thread.start()
        kind, *details = wait_for(lambda: self._first_reply, "the air's first samples", START_S)
        if kind == b"refused":
            self.__exit__()
            raise GuardbandError(f"The plot needs a radio of its own. {details[0].decode()}")
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopping.set()
        self._thread.join()

    def _listen(self) -> None:
        context: zmq.Context[Socket] = zmq.Context.instance()
        with context.socket(zmq.DEALER) as air:
            air.linger = 100
            air.connect(self._air_url)
            rate_hz = self._spectrogram.plan.sample_rate_hz
            air.send_multipart([b"attach", ANALYZER.encode(), repr(rate_hz).encode()])
            iq = np.empty(0, np.complex64)
            while not self._stopping.is_set():
                frames = air.recv_multipart() if air.poll(_POLL_MS) else []
                self._first_reply = self._first_reply or frames
                match frames:
                    case [b"rx", header, samples]:
                        # Until it has its answer, the air's clock stands at this block's end.
                        iq = np.frombuffer(samples, np.complex64)
                        air.send(b"clock")
                        air.send_multipart([b"tx", header, b""])
                    case [b"clock", end_s]:
                        self._spectrogram.add(iq, float(end_s) - len(iq) / rate_hz)
            air.send(b"detach")


Picture = Spectrogram | SensedLevels


@contextmanager
def spectrograms_of(scenario: Scenario, testbed: SimulatedTestbed) -> Iterator[list[Picture]]:
    """One for each band, filled for as long as this lasts. No radio could sample a wide one."""
    if scenario.controller.bands:
        levels = [
            SensedLevels(grid, scenario.seconds) for grid in scenario.controller.grids.values()
        ]
        with recording(levels, testbed):
            yield list(levels)
    else:
        spectrogram = Spectrogram(scenario.controller.plan, scenario.seconds)
        with Analyzer(testbed.air_url, spectrogram):
            yield [spectrogram]
