"""Upgrading the controller of the first release under running links."""

import signal

import pytest
import zmq

from guardband import Infeasible
from guardband_protocol.codec import decode, encode
from guardband_protocol.operator_messages import Demand, Done, Request, Working
from tests.release.mixed_rack import PLAN
from tests.release.versions import TODAY
from tests.support.rack import until

pytestmark = pytest.mark.slow

KEPT = {"name", "source", "destination", "demand", "mcs", "channels", "guards", "rate_bps"}
ORDER = Request(id="once", demands=[Demand(source="b", destination="a", channels=2, name="back")])


def carry_out(order, url):
    """As a client does that has missed the answer, under the same id each time."""
    with zmq.Context.instance().socket(zmq.DEALER) as socket:
        socket.linger = 0
        socket.connect(url)

        def answered():
            socket.send(encode(order))
            assert socket.poll(30_000)
            answer = decode(socket.recv_multipart()[-1])
            return not isinstance(answer, Working) and answer

        return until(answered, "an answer")


def links_of(status):
    return [link.model_dump(include=KEPT) for link in status.links]


@pytest.mark.parametrize("end", [signal.SIGTERM, signal.SIGKILL], ids=["stopped", "killed"])
def test_the_state_file_of_a_released_controller_opens_whole(first_release, rack, end):
    rack.of(first_release).start_controller(plan=PLAN)
    rack.start_air(controller={"plan": PLAN})
    for name in "ab":
        rack.start_agent(name)
    rack.await_nodes("a", "b")
    rack.client.block([11, 12])
    rack.client.request("a", "b", 3, mcs="qam16-1/2", max_fragments=1, algorithm="greedy")
    assert isinstance(carry_out(ORDER, rack.url), Done)
    rack.client.release(rack.client.request("a", "b", 1, name="brief"))
    rack.client.resize("a-b", 4)
    history, before = rack.client.history(), rack.client.status()

    rack.controller.process.send_signal(end)
    rack.controller.process.wait(30)
    assert (rack.folder / "state.db-wal").exists() == (end == signal.SIGKILL)
    rack.of(TODAY).start_controller(plan=PLAN)

    opened = rack.client.status()
    assert (links_of(opened), opened.blocked) == (links_of(before), [11, 12])
    assert {(link.owner, link.priority, link.ends_at) for link in opened.links} == {(None, 0, None)}
    assert rack.client.history()[: len(history)] == history
    rack.await_nodes("a", "b")
    for link in before.links:
        assert rack.await_delivery(link.name).channels == link.channels
    assert isinstance(carry_out(ORDER, rack.url), Done)
    assert links_of(rack.client.status()) == links_of(before)
    # What nodes heard of links that ended just before the restart may count as busy for a while.
    until(lambda: rack.client.status().map == before.map, "a map without incumbents")
    with pytest.raises(Infeasible, match="fragment"):
        rack.client.resize("a-b", 12)
