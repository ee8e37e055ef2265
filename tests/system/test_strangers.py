"""Clients that misbehave harm nobody else."""

import random
import threading
from contextlib import suppress

import msgpack
import zmq

from guardband_protocol.codec import MAX_REQUEST_BYTES, encode
from guardband_protocol.operator_messages import GetStatus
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
        with stranger.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as hang_ups:
            stranger.socket.send(bytes(10 * MAX_REQUEST_BYTES))
            assert hang_ups.poll(30_000)
            stranger.socket.disable_monitor()

    assert rack.client.status().nodes == []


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
