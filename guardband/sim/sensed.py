"""The levels that the nodes sensed in a wide band over a run, for its plot."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np
import zmq
from numpy.typing import NDArray

from guardband.client import Client
from guardband.sim.testbed import SimulatedTestbed
from guardband_protocol.address import Socket
from guardband_protocol.bands import BandGrid
from guardband_protocol.errors import GuardbandError

_COLUMNS, _MOST_ROWS = 200, 1000
_POLL_S, _PATIENCE_MS = 0.1, 2000


class SensedLevels:
    def __init__(self, grid: BandGrid, seconds: float) -> None:
        self.grid = grid
        self.seconds = seconds
        self._step = -(-grid.channels // _MOST_ROWS)
        self._levels_db = np.full((-(-grid.channels // self._step), _COLUMNS), np.nan)

    def add(self, above_floor_db: Sequence[float | None], at_s: float) -> None:
        """It stands until the next. Of the channels in a row, the strongest counts."""
        levels_db = np.array(above_floor_db, float)
        strongest = np.fmax.reduceat(levels_db, np.arange(0, len(levels_db), self._step))
        self._levels_db[:, max(0, int(at_s / self.seconds * _COLUMNS)) :] = strongest[:, None]

    def above_noise_db(self) -> NDArray[np.float64]:
        return self._levels_db

    def edges_hz(self) -> tuple[float, float]:
        return self.grid.edges_hz(range(len(self._levels_db) * self._step))


@contextmanager
def recording(bands: Sequence[SensedLevels], testbed: SimulatedTestbed) -> Iterator[None]:
    stopping = threading.Event()

    def follow() -> None:
        context: zmq.Context[Socket] = zmq.Context.instance()
        with (
            Client(testbed.controller_url, keys="") as client,
            context.socket(zmq.DEALER) as air,
            suppress(GuardbandError),
        ):
            air.linger = 0
            air.connect(testbed.air_url)
            while not stopping.wait(_POLL_S):
                air.send(b"clock")
                if air.poll(_PATIENCE_MS):
                    at_s = float(air.recv_multipart()[1])
                    for levels, band in zip(bands, client.status().bands, strict=True):
                        levels.add(band.above_floor_db, at_s)

    thread = threading.Thread(target=follow, name="levels", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()
