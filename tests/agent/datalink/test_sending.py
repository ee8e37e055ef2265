"""The sample path's lease check, against a radio with a long queue and a clock of the test's."""

import numpy as np
import pytest

from guardband import BandPlan
from guardband_agent.datalink.sending import Sending
from guardband_agent.radios.base import MaskUpdate, Permit
from guardband_protocol.node_messages import Grant
from tests.support.rack import SMALL_PLAN
from tests.support.recordings import leakage_db

PLAN = BandPlan(**SMALL_PLAN)
BLOCK = 5000
QUEUE = 20 * BLOCK


class QueueingRadio:
    """Sample n leaves the antenna at n / rate."""

    def __init__(self, pattern=True):
        self.air = np.zeros(int(3 * PLAN.sample_rate_hz), np.complex64)
        self.left = self._end = 0
        self.freezes_for = 0
        self.sending = Sending(PLAN, {}, pattern, self.clock, None)

    def clock(self):
        now, self.left, self.freezes_for = self.left, self.left + self.freezes_for, 0
        return now / PLAN.sample_rate_hz

    def permit(self, epoch, channels, until):
        grant = Grant(link="a-b", peer="b", channels=channels, guards=(), mcs="qpsk")
        self.sending.apply(MaskUpdate(epoch, (Permit(grant, until),), ()))

    def run(self, blocks):
        for _ in range(blocks):
            self.sending.step(self)
            self.left += BLOCK

    def last_on_air_s(self):
        return np.flatnonzero(self.air)[-1] / PLAN.sample_rate_hz

    def room(self):
        return QUEUE - self.queued()

    def queued(self):
        return max(0, self._end - self.left)

    def transmit(self, iq, until):
        self._end = max(self._end, self.left) + len(iq)
        self.air[self._end - len(iq) : self._end] = iq

    def end_burst(self):
        pass


@pytest.fixture
def radio():
    radio = QueueingRadio()
    radio.permit(1, (2, 3), until=1.0)
    radio.run(30)
    return radio


def test_the_last_queued_sample_leaves_before_the_lease_ends_and_does_not_splatter(radio):
    radio.run(120)

    assert 0.9 < radio.last_on_air_s() < 1.0
    assert leakage_db(radio.air, PLAN, (2, 3), (1, 4)) < -45


def test_a_freeze_while_a_block_is_made_does_not_let_it_out(radio):
    radio.freezes_for = int(PLAN.sample_rate_hz)
    radio.run(30)

    assert radio.last_on_air_s() < 1.0


def test_an_epoch_is_confirmed_only_when_the_old_mask_has_left_the_antenna(radio):
    radio.permit(2, (), until=1.0)
    while radio.sending.applied < 2:
        assert radio.clock() < 1
        radio.run(1)

    assert radio.last_on_air_s() <= radio.clock()


@pytest.mark.parametrize("busy", [True, False])
def test_the_sensor_is_told_of_a_link_that_has_nothing_to_send(busy):
    radio = QueueingRadio(pattern=busy)
    radio.permit(1, (2, 3), until=10)
    radio.run(120)

    assert [period.channels for period in radio.sending.quiet_periods()] == (
        [] if busy else [(2, 3)]
    )
