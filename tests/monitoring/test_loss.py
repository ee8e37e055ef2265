import random

import pytest

from guardband.live.follower import POLL_S
from guardband.live.loss import WINDOW_S, LossMeter

HEARTBEAT_S, FLIGHT_S = 0.5, 0.03


def readings(seed, rate, lost_by, seconds=45):
    """The loss after each poll, while the two ends count out of step, as agents do."""
    rng, meter = random.Random(seed), LossMeter()
    phases = [rng.uniform(0, HEARTBEAT_S) for _ in "sd"]
    now = 1.0
    while (now := now + POLL_S + rng.uniform(0, 0.005)) < seconds:
        sent_at, received_at = (now - (now - phase) % HEARTBEAT_S for phase in phases)
        left_at = received_at - FLIGHT_S
        meter.add(now, int(rate * sent_at), int(rate * left_at - lost_by(left_at)))
        yield now, meter.loss()


@pytest.mark.parametrize("rate", [1, 10, 100, 5000])
def test_a_perfect_link_never_shows_loss(rate):
    for seed in range(20):
        losses = [loss for _, loss in readings(seed, rate, lambda now: 0)]
        assert set(losses) == {None, 0}
        assert losses[-1] == 0


@pytest.mark.parametrize("share", [0.03, 0.2, 1])
def test_steady_loss_is_measured_to_a_percent(share):
    for seed in range(5):
        late = [
            loss for now, loss in readings(seed, 100, lambda now: 100 * share * now) if now > 25
        ]
        assert late == pytest.approx([share] * len(late), abs=0.01)


def test_an_outage_shows_and_is_then_forgotten():
    losses = dict(readings(0, 100, lambda now: 100 * min(max(now - 20, 0), 2)))
    assert max(loss for now, loss in losses.items() if 22 < now < 35) > 0.1
    assert {loss for now, loss in losses.items() if now > 23 + WINDOW_S} == {0}


def test_a_restarted_receiver_is_not_loss():
    losses = [loss for _, loss in readings(0, 100, lambda now: 1000 * (now > 20))]
    assert set(losses) == {None, 0}


def test_an_idle_link_has_no_figure():
    assert {loss for _, loss in readings(0, 0, lambda now: 0)} == {None}
