"""Real agents and a real controller, with the real SoapySDR between them and the simulated air."""

import signal

from tests.soapy_device.testbed import await_packets, start
from tests.support.commands import guardband
from tests.support.cue import cue
from tests.support.rack import until


def test_two_agents_carry_packets_through_glitches_and_leave_for_an_incumbent(rack, stand_in):
    incumbent = {"channels": "1-2", "start_s": 0.01}
    a, b = start(rack, stand_in, {"a": "uhd", "b": "uhd"}, "--wait-for-cue", incumbents=[incumbent])
    assert not a.radiating
    assert {1, 2} <= set(rack.client.request("a", "b", 3).channels)
    await_packets(rack)

    cue(rack.air_url)
    rack.await_link("a-b", lambda link: link.state == "active" and min(link.channels) > 3)
    a.play("short")
    b.play("short")
    await_packets(rack, 60)  # more than can have been under way

    a.play("underflow")
    b.play("overflow")
    until(lambda: "ran dry" in rack.agents["a"].log, "the underflow in the log")
    until(lambda: "overflowed" in rack.agents["b"].log, "the overflow in the log")
    a.play()
    b.play()
    await_packets(rack)
    assert a.journal.count("opened") == b.journal.count("opened") == 1

    a.play("unplugged")
    assert "radio of node a" in rack.await_link("a-b", lambda link: link.reason).reason
    a.play()
    await_packets(rack)

    # This device leaves its carrier on unless someone ends the burst.
    for stop in (signal.SIGSTOP, signal.SIGKILL):
        until(lambda: a.radiating, "the link")
        rack.agents["a"].process.send_signal(stop)
        a.await_silence()
        rack.agents["a"].process.send_signal(signal.SIGCONT)
    until(lambda: a.journal.count("closed") == 2, "the device to be let go")
    assert not b.radiating


def test_a_half_duplex_source_feeds_a_receive_only_destination(rack, stand_in):
    a, _ = start(rack, stand_in, {"a": "hackrf", "b": "rtlsdr"})
    refused = guardband("request", "b", "a", "--channels", 2, "--controller", rack.url)
    assert "cannot transmit" in refused.stderr

    rack.client.request("a", "b", 3)
    await_packets(rack, 20)
    until(lambda: not rack.client.status().nodes[0].sensing, "a to go deaf")
    rack.client.release("a-b")

    a.await_silence()
    until(lambda: rack.client.status().nodes[0].sensing, "a to sense again")
    assert a.journal.count("opened") == 1
    assert "clash" not in a.journal
