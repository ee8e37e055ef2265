import numpy as np
import pytest

from guardband_agent.radios.base import Samples
from guardband_agent.radios.overruns import OverrunMonitor
from guardband_protocol.plan import BandPlan

BLOCK = np.zeros(200_000, np.complex64)


class Loop:
    def __init__(self):
        self.overruns, self.now = OverrunMonitor(BandPlan(sample_rate_hz=20e6)), 0.0

    def run(self, blocks, work_s, wait_s, gap_every=None):
        for block in range(1, blocks + 1):
            arrived = Samples(BLOCK, after_gap=bool(gap_every) and block % gap_every == 0)
            self.overruns.note(arrived, self.now, self.now + wait_s)
            self.now += wait_s + work_s
        return self.overruns.warning


def test_a_machine_that_stays_behind_is_named_with_its_rate_until_it_has_long_kept_up():
    loop = Loop()
    assert "holds only 10 MS/s of the plan's 20 MS/s" in loop.run(150, 0.02, 0, gap_every=2)
    assert loop.run(200, 0.005, 0.005)
    assert loop.run(500, 0.005, 0.005) is None


@pytest.mark.parametrize(
    ("work_s", "wait_s", "gap_every"),
    [(0.005, 0.005, 3), (0.05, 0, None)],
    ids=["a cable that glitches", "an air that waits"],
)
def test_it_takes_both_losses_and_a_busy_loop(work_s, wait_s, gap_every):
    assert Loop().run(1000, work_s, wait_s, gap_every) is None


def test_one_freeze_is_not_the_machine():
    loop = Loop()
    loop.run(1, 30, 0)
    assert loop.run(200, 0.005, 0.005, gap_every=1) is None
