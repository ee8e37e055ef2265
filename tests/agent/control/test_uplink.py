from contextlib import closing

import pytest
import zmq

from guardband import BandPlan
from guardband_agent.control.uplink import Uplink
from guardband_protocol.address import Address
from guardband_protocol.codec import encode
from guardband_protocol.connection import Route
from guardband_protocol.node_messages import Hello, Masks, Welcome


@pytest.mark.parametrize(
    ("lease_s", "heartbeat_s", "replaced_at"),
    [(3, 0.5, 1.6), (1.5, 0.5, 0.8), (60, 0.5, 3.1), (60, 20, 30.1)],
)
def test_a_silent_connection_is_replaced_before_the_lease_ends(lease_s, heartbeat_s, replaced_at):
    assert replaced_at + heartbeat_s < lease_s
    terms = {"plan": BandPlan(), "masks_port": 0, "lease_s": lease_s, "heartbeat_s": heartbeat_s}
    welcome = Welcome(instance="i", masks=Masks(session="s", epoch=1), **terms)

    with zmq.Context() as context, context.socket(zmq.ROUTER) as controller:
        controller.linger, controller.rcvtimeo = 0, 20_000
        route = Route(Address("127.0.0.1", 0).bind(controller))
        with closing(Uplink(context, [route], "a", now=0)) as uplink:

            def connection_at(now):
                assert not list(uplink.messages(now, wait_s=0))
                uplink.send(Hello(node="a", instance="i"))
                return controller.recv_multipart()[0]

            first = connection_at(0)
            controller.send_multipart([first, encode(welcome)])
            assert list(uplink.messages(0, wait_s=20)) == [welcome]

            assert connection_at(replaced_at - 0.2) == first
            assert (second := connection_at(replaced_at)) != first
            assert connection_at(replaced_at + 2.9) == second
