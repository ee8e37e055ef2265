"""Clients that misbehave harm nobody else."""

import random
import threading
import time
from contextlib import suppress

import msgpack
import pytest
import zmq

from guardband import BadInput
from guardband_protocol.codec import MAX_REQUEST_BYTES, decode, encode
from guardband_protocol.operator_messages import GetStatus
from guardband_protocol.refusal import Refusal
from tests.support import offenders
from tests.support.paper_nodes import PaperNodes
from tests.support.rack import SMALL_PLAN, until
from tests.support.wire import wire

STATUS = encode(GetStatus(id="flood"))


def test_bad_messages_are_refused_with_the_cause(rack):
    rack.start_controller()
    from_the_future = msgpack.packb({"v": 2, "type": "hello", "node": "a", "instance": "i"})

    with wire(rack.url) as stranger:
        assert "version '2'" in stranger.ask(from_the_future).reason
        until(lambda: "version '2'" in rack.controller.log)
        assert "msgpack" in stranger.ask(b"\xc1").reason
        assert "over the limit" in stranger.ask(bytes(MAX_REQUEST_BYTES + 1)).reason
        stranger.socket.send_multipart([b""] * 2000)
        assert "over 8 parts" in decode(stranger.socket.recv()).reason
        with stranger.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as hang_ups:
            stranger.socket.send(bytes(10 * MAX_REQUEST_BYTES))
            assert hang_ups.poll(30_000)
            stranger.socket.disable_monitor()

    assert rack.client.status().nodes == []


def test_one_that_sends_countless_parts_is_not_heard_again_nor_made_to_reconnect(rack):
    rack.start_controller()

    with wire(rack.url) as stranger:
        stranger.ask(STATUS)
        with stranger.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as hang_ups:
            stranger.socket.send_multipart([b""] * 3000)
            until(lambda: "a message of 2,048 parts or more" in rack.controller.log)
            rack.client.status()  # by when ZeroMQ has seen the end of the stream
            stranger.socket.send(STATUS)
            rack.client.status()
            # The refusal arrives only if ZeroMQ sent it before it saw that end.
            while stranger.socket.poll(300):
                assert isinstance(decode(stranger.socket.recv()), Refusal)
            assert not hang_ups.poll(0)
            stranger.socket.disable_monitor()


def test_clients_that_flood_and_never_read_cost_no_lease(rack):
    rack.start_controller(plan=SMALL_PLAN)
    rack.start_air(controller={"plan": SMALL_PLAN})
    for name in "ab":
        rack.start_agent(name)
    rack.await_nodes("a", "b")
    calm, floods = threading.Event(), []

    def flood():
        rng = random.Random(0)
        with wire(rack.url, rcvhwm=1, sndtimeo=10) as one, wire(rack.url, sndtimeo=10) as other:
            while not calm.is_set():
                with suppress(zmq.Again):
                    one.socket.send(STATUS)
                    other.socket.send_multipart([b"", rng.randbytes(300)])
                    floods.append(None)

    flooder = threading.Thread(target=flood)
    flooder.start()
    try:
        until(lambda: len(floods) > 10_000)
        rack.client.request("a", "b", 12)
        rack.await_link("a-b", lambda link: link.packets_received > 500)  # longer than a lease
    finally:
        calm.set()
        flooder.join(30)

    assert rack.client.status().totals.missed_leases == 0
    assert len(rack.controller.log.splitlines()) < 100


def test_a_client_refuses_to_send_what_is_over_the_limit(rack):
    rack.start_controller()

    with pytest.raises(BadInput, match="over the limit"):
        rack.client.calibrate(*(f"{number:064}" for number in range(2000)))


@pytest.mark.slow
def test_no_offender_costs_a_lease_or_much_memory_and_each_is_told_or_logged(rack):
    rack.start_controller()
    with PaperNodes(rack.url, "ab") as nodes:
        until(lambda: sum(node.sensing for node in rack.client.status().nodes) == 2, "the nodes")
        rack.client.request("a", "b", 4)
        until(lambda: nodes["a"].sends(time.monotonic()), "the link to start")
        calm_mb, session = offenders.peak_mb(rack.controller), nodes["a"].agent.session

        for offend, words in offenders.OFFENCES.items():
            with offenders.running(offend, rack.url, nodes["a"].agent.terms.masks_port) as told:
                while not told.ready():
                    assert nodes["a"].sends(time.monotonic()), offend.__name__
                    rack.client.release(rack.client.request("b", "a", 2))
                    told.wait(0.1)
                heard = told.get()
            assert words in (rack.controller.log if heard is None else heard), offend.__name__
            assert offenders.peak_mb(rack.controller) < calm_mb + 150, offend.__name__

        assert (rack.client.status().totals.missed_leases, nodes["a"].agent.session) == (0, session)
