"""The choice of a scheme, on a path that loses packets by arithmetic."""

import math
from collections import deque

import numpy as np
import pytest

from guardband_agent.datalink.rating import McsSelector
from guardband_agent.modem.receiver import Outcome
from guardband_protocol.waveform import LADDER, check_mcs

FRAME_S, CELLS = 0.0436, 8800  # of ten default channels


class Path:
    """Half the packets arrive `edge_db` below what a scheme needs. Advice takes two frames."""

    def __init__(self, edge_db=1.2, packet_bytes=1000, cells=CELLS, jitter_db=0.3, seed=0):
        self.edge_db, self.size, self.cells, self.jitter_db = (
            edge_db,
            packet_bytes,
            cells,
            jitter_db,
        )
        self.selector, self.now_s, self.spoilt = McsSelector(), 0.0, 0.0
        self._rng, self._coming, self._begun = np.random.default_rng(seed), deque(LADDER[:1] * 2), 0

    def delivery(self, mcs, snr_db):
        over_db = snr_db - mcs.needed_snr_db + self.edge_db
        return (1 - self.spoilt) * (1 + math.tanh(over_db / 0.6)) / 2

    def best(self, snr_db):
        return max(mcs.data_bits_per_cell * self.delivery(mcs, snr_db) for mcs in LADDER)

    def run(self, seconds, snr_db, to_db=None):
        """The bits delivered in each cell, and the share lost."""
        frames, sent, arrived = round(seconds / FRAME_S), 0, 0
        for true_db in np.linspace(snr_db, snr_db if to_db is None else to_db, frames):
            mcs, self.now_s = self._coming.popleft(), self.now_s + FRAME_S
            self._begun += self.cells * mcs.data_bits_per_cell / 8
            count, self._begun = int(self._begun // self.size), self._begun % self.size
            intact = int(self._rng.binomial(count, self.delivery(mcs, true_db)))
            measured_db = true_db + self._rng.normal(0, self.jitter_db)
            sizes = intact * self.size, (count - intact) * self.size
            self.selector.note(Outcome(mcs, measured_db, intact, *sizes), self.now_s)
            self._coming.append(check_mcs(self.reception().mcs))
            sent, arrived = sent + count, arrived + intact
        return 8 * arrived * self.size / frames / self.cells, 1 - arrived / sent

    def reception(self):
        return self.selector.reception("a-b", self.now_s)


@pytest.mark.parametrize(("edge_db", "packet_bytes"), [(1.2, 1000), (1.8, 200), (-3, 1000)])
def test_it_delivers_nearly_what_the_best_scheme_would(edge_db, packet_bytes):
    for snr_db in range(6, 33, 2):
        path = Path(edge_db, packet_bytes)
        path.run(3, snr_db)
        assert path.run(10, snr_db)[0] > 0.9 * path.best(snr_db), snr_db


@pytest.mark.parametrize("snr_db", [35, 28, 24])
def test_it_stays_ahead_of_a_fade(snr_db):
    path = Path()
    path.run(3, snr_db)
    assert path.run(10, snr_db, snr_db - 20)[1] < 0.02


def test_it_falls_within_a_frame_and_climbs_over_seconds():
    path = Path()
    path.run(2, 30)
    path.run(FRAME_S, 8.5)
    assert path.reception().mcs == "qpsk-3/4"

    path.run(0.2, 30)
    assert check_mcs(path.reception().mcs).needed_snr_db < 15
    path.run(4, 30)
    assert path.reception().mcs == "qam256-5/6"


def test_losses_that_no_scheme_escapes_do_not_drive_it_to_the_slowest():
    path = Path()
    path.spoilt = 0.3
    path.run(5, 30)
    assert path.run(20, 30)[0] > 0.75 * path.best(30)


def test_the_snr_to_count_on_is_less_where_schemes_fail_early():
    clean, echoing = Path(), Path(edge_db=-3)
    for path in clean, echoing:
        path.run(5, 15)
    assert echoing.reception().snr_db <= 14 < 14.5 < clean.reception().snr_db


def test_it_has_nothing_to_say_of_a_link_that_it_does_not_hear():
    path = Path()
    assert path.reception() is None
    path.run(1, 20)
    path.now_s += 6
    path.selector.note(Outcome(LADDER[0], math.nan, 0, 0, 0), path.now_s)
    assert path.reception() is None
