"""Two links that have the same channels, one after the other."""

import itertools
import math
from unittest.mock import Mock

import numpy as np

from guardband.modem import Receiver
from guardband_agent.datalink.receiving import Receiving
from guardband_agent.datalink.sending import Sending
from guardband_agent.datalink.traffic import PATTERN
from guardband_agent.modem.packets import salt_of
from guardband_agent.radios.base import IqRadio, MaskUpdate, Permit
from guardband_protocol.node_messages import Grant
from guardband_protocol.plan import BandPlan

PLAN = BandPlan()
CHANNELS = (3, 4, 5, 9)


def grant(link):
    return Grant(link=link, peer="peer", channels=CHANNELS, guards=(), mcs="qpsk-1/2")


def one_frame(link):
    """What an agent radiates for `link`."""
    radio = Mock(IqRadio, **{"room.return_value": 66 * PLAN.symbol_samples})
    radio.queued.return_value = 0
    sending = Sending(PLAN, {}, pattern=True, clock=lambda: 0.0, recording=None)
    sending.apply(MaskUpdate(1, (Permit(grant(link), math.inf),), ()))
    sending.step(radio)
    return radio.transmit.call_args.args[0]


def counts(receiving):
    return {each.link: each.packets for each in receiving.counters()}


def test_a_receiver_takes_its_own_link_and_no_other():
    receiving = Receiving(PLAN, {})
    receiving.apply((grant("a-b"),))
    receiving.push(one_frame("c-d"))
    assert counts(receiving) == {"a-b": 0}
    receiving.push(one_frame("a-b"))
    assert counts(receiving)["a-b"] > 0


def test_a_late_frame_is_not_counted_for_the_link_that_inherits_its_channels():
    receiving = Receiving(PLAN, {})
    receiving.apply((grant("a-b"),))
    receiving.apply((grant("c-b"),))
    receiving.push(one_frame("a-b"))
    assert counts(receiving) == {"c-b": 0}
    receiving.push(one_frame("c-b"))
    assert counts(receiving)["c-b"] > 0


def test_the_public_receiver_reads_a_recording_of_any_link():
    frames = [one_frame("a-b"), one_frame("c-d")]
    each = len(Receiver(CHANNELS).push(frames[0]))
    assert each > 0
    assert Receiver(CHANNELS).push(np.concatenate(frames)) == [PATTERN] * 2 * each


def test_the_links_of_a_rack_have_salts_of_their_own():
    names = [f"n{one}-n{other}" for one, other in itertools.permutations(range(10), 2)]
    assert len(set(map(salt_of, names))) == len(names)
