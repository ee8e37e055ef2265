"""Links to one peer share a port, but each dropped packet is counted by one link only."""

import socket
from contextlib import ExitStack

import numpy as np
import pytest

from guardband import BandPlan
from guardband_agent.config import TrafficConfig
from guardband_agent.datalink.receiving import Receiving
from guardband_agent.datalink.sending import Sending
from guardband_agent.datalink.traffic import Port
from guardband_agent.modem import TransmitStream
from guardband_agent.radios.base import MaskUpdate, Permit
from guardband_protocol.node_messages import Grant
from tests.support.rack import SMALL_PLAN

PLAN = BandPlan(**SMALL_PLAN)


def grants(**channels):
    return tuple(
        Grant(link=link, peer="b", channels=each, guards=(), mcs="qpsk")
        for link, each in channels.items()
    )


def dropped(end):
    return {each.link: each.dropped for each in end.counters()}


class Source:
    def __init__(self, cleanup):
        self._udp = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            self._inlet = probe.getsockname()
        config = TrafficConfig(udp_in="{}:{}".format(*self._inlet), queue_bytes=2048)
        self._port = Port(config, cleanup)
        self.reopen()

    def reopen(self):
        self.sending = Sending(PLAN, {"b": self._port}, False, lambda: 0, None)

    def hold(self, **channels):
        self.sending.apply(MaskUpdate(1, tuple(Permit(each, 9) for each in grants(**channels)), ()))

    def overflow(self, packets):
        wanted = self._port.dropped + packets
        for _ in range(packets):
            self._udp.sendto(bytes(3000), self._inlet)
        while self._port.dropped < wanted:
            self._port.collect()


@pytest.fixture
def source():
    with ExitStack() as cleanup:
        yield Source(cleanup)


def test_a_shared_queues_drops_are_counted_once_by_the_oldest_link(source):
    source.hold(old=(2,))
    source.hold(new=(5,), old=(2,))
    source.overflow(3)

    assert dropped(source.sending) == dropped(source.sending) == {"old": 3, "new": 0}


def test_a_link_inherits_no_drops_from_before_its_time(source):
    source.hold(old=(2,))
    source.overflow(3)
    source.hold(new=(2,))
    assert dropped(source.sending) == {"new": 0}

    source.hold()
    source.overflow(2)
    source.hold(newer=(2,))
    assert dropped(source.sending) == {"newer": 0}

    source.reopen()
    source.hold(newest=(2,))
    assert dropped(source.sending) == {"newest": 0}


def test_a_suspended_link_counts_drops_only_while_no_other_serves_the_queue(source):
    source.hold(old=(), new=(5,))
    source.overflow(3)
    source.hold(old=(), new=())
    source.overflow(2)

    assert dropped(source.sending) == {"old": 2, "new": 3}


def test_a_packet_that_cannot_be_delivered_is_counted_by_the_link_that_carried_it(monkeypatch):
    def buffer_is_full(*_):
        raise BlockingIOError

    monkeypatch.setattr(socket.socket, "sendto", buffer_is_full)
    packets = iter([b"x" * 20] * 3)
    stream = TransmitStream(PLAN, lambda: next(packets, None), "busy")
    stream.retune((2, 3), "qpsk")
    with ExitStack() as cleanup:
        receiving = Receiving(PLAN, {"b": Port(TrafficConfig(udp_out="127.0.0.1:9"), cleanup)})
        receiving.apply(grants(busy=(2, 3), idle=(5,)))
        receiving.push(np.pad(stream.read(int(PLAN.sample_rate_hz / 5)), 1000))

    assert dropped(receiving) == {"busy": 3, "idle": 0}
