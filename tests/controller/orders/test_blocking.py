from guardband_protocol.operator_messages import Block
from tests.support.bench import Bench


def test_a_block_is_confirmed_only_when_its_channels_are_silent():
    bench = Bench()
    bench.request("a", "b", 3)
    bench.nodes["a"].connected = False

    bench.send("operator", Block(id="block", channels=[3], blocked=True))
    while "block" not in bench.answers:
        assert bench.now < 10
        bench.run(0.05)

    assert bench.nodes["a"].sends(bench.now) == {}


def test_a_block_waits_for_leases_that_no_record_shows():
    bench = Bench()
    bench.restart()

    assert bench.order(Block, id="block", channels=[3], blocked=True) is None
    assert bench.controller.status().blocked == [3]
    bench.run(3)
    assert "block" in bench.answers


def test_a_link_that_a_block_has_suspended_says_so():
    bench = Bench()
    bench.request("a", "b", 15)

    assert bench.order(Block, channels=[9, 10, 11, 12], blocked=True)
    bench.run(1)
    assert bench.link("a-b").reason == "channels 9-12 got blocked, and there is no room elsewhere"

    bench.restart()
    bench.run(4)
    assert "with channels 9-12 blocked" in bench.link("a-b").reason
