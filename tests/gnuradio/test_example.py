"""The example flowgraphs against a real controller and real agents."""

from contextlib import ExitStack, closing, suppress

import numpy as np
import zmq

from guardband.radios import MaskUpdate, RadioError, RadioSetup
from guardband_agent.radios.gnuradio import GnuRadio, GnuRadioOptions
from guardband_agent.radios.gnuradio_samples import SampleFeed
from guardband_protocol.address import Address
from guardband_protocol.plan import BandPlan
from tests.support.commands import guardband_json
from tests.support.flowgraphs import environment, flowgraph, free_port_pair
from tests.support.rack import until
from tests.support.recordings import channel_powers_db

PLAN = BandPlan()


def channels_on_air(port):
    """Those 6 dB above the example's noise, in fresh samples. Its signal is 30 dB above."""
    with zmq.Context() as context:
        feed = SampleFeed(context, Address("127.0.0.1", port + 1), PLAN.sample_rate_hz)
        run = []

        def enough():
            if samples := feed.take():
                run[:] = [*([] if samples.after_gap else run), samples.iq]
            return sum(map(len, run)) > 100_000

        with feed.socket:
            until(enough, "samples")
    powers = channel_powers_db(np.concatenate(run), PLAN)
    above = powers - powers.min()
    return set(np.flatnonzero(above > 25)), set(np.flatnonzero(above > 6))


def assert_on_air(port, link):
    def filled():
        strong, heard = channels_on_air(port)
        assert heard <= {*link.channels, *link.guards}
        return strong == set(link.channels)

    # On a busy machine a lease can lapse, and the link is then rightly silent for a moment.
    until(filled, f"the channels of {link.name}")


def test_the_spectrum_follows_the_controller_and_dies_with_the_agent(rack, home, compiled):
    blocks, env = home / ".grc_gnuradio", environment(home)
    rack.start_controller(lease_s=2, heartbeat_s=0.25, hold_off_s=0.5, blocked=[3, 12, 20])
    port_a, port_b = free_port_pair(), free_port_pair()
    for name, port in [("a", port_a), ("b", port_b)]:
        rack.start_agent(name, radio=f"gnuradio:tcp://127.0.0.1:{port}")

    with ExitStack() as cleanup:
        a = cleanup.enter_context(
            flowgraph(compiled / "companion_example.py", "--port", port_a, env=env)
        )
        b = cleanup.enter_context(flowgraph(blocks / "example.py", "--port", port_b, env=env))
        rack.await_nodes("a", "b")

        def working():
            return all(node.sensing and not node.fault for node in rack.client.status().nodes)

        until(working, "both flowgraphs")
        assert channels_on_air(port_a) == (set(), set())

        link = rack.client.request("a", "b", channels=7)
        back = rack.client.request("b", "a", channels=3)
        assert_on_air(port_a, link)
        assert_on_air(port_b, back)

        for count in (22, 2):
            link = rack.client.resize(link.name, channels=count)
            assert len(link.channels) == count
            assert_on_air(port_a, link)

        rack.client.release(link)
        assert channels_on_air(port_a) == (set(), set())
        assert_on_air(port_b, back)
        assert rack.client.status().totals.moves == 0  # no node took its own link for an incumbent

        link = rack.client.request("a", "b", channels=5)
        assert_on_air(port_a, link)
        rack.agents["a"].process.kill()
        # From this moment the controller may give the channels to another link.
        rack.await_link(link.name, lambda link: link.state == "suspended")
        assert channels_on_air(port_a) == (set(), set())
        assert a.poll() is None

        b.kill()
        until(lambda: "No flowgraph answers" in (rack.client.status().nodes[1].fault or ""))


def test_the_radio_passes_the_conformance_suite_before_a_flowgraph_that_only_listens(
    home, compiled, tmp_path
):
    env, port, witness_port = environment(home), free_port_pair(), free_port_pair()
    samples, witness = f"tcp://127.0.0.1:{port + 1}", f"tcp://127.0.0.1:{witness_port}"
    config = tmp_path / "agent.toml"
    config.write_text(f'radios.gnuradio.samples = "{samples}"')

    def open_witness():
        with suppress(RadioError):
            return GnuRadio(RadioSetup("w", witness, PLAN, GnuRadioOptions(samples=samples)))

    with (
        flowgraph(compiled / "companion_example.py", "--port", port, env=env),
        flowgraph(compiled / "listener.py", "--port", witness_port, env=env),
    ):
        with closing(until(open_witness)) as radio:
            assert (radio.transmits, radio.receives) == (False, True)
            radio.apply(MaskUpdate(3, (), ()))
            until(lambda: radio.applied() == 3 and radio.receive(0))
        report = guardband_json(
            *("check-radio", f"gnuradio:tcp://127.0.0.1:{port}", "--config", config),
            *("--witness", f"gnuradio:{witness}"),
        )
    assert {check["verdict"] for check in report["checks"]} == {"ok"}


def test_in_a_wide_band_a_flowgraph_keeps_its_window(rack, home):
    rack.start_controller(bands={"ism": {"range": "902M:928M"}}, lease_s=2, heartbeat_s=0.25)
    ports = {name: free_port_pair() for name in "ab"}
    with ExitStack() as cleanup:
        for name, port in ports.items():
            rack.start_agent(name, radio=f"gnuradio:tcp://127.0.0.1:{port}")
            example = home / ".grc_gnuradio/example.py", "--port", port
            cleanup.enter_context(flowgraph(*example, env=environment(home)))

        def working():
            nodes = rack.client.status().nodes
            return sum(n.sensing and n.center_hz == 915e6 and not n.fault for n in nodes) == 2

        until(working, "both flowgraphs")
        link = rack.client.request("a", "b", channels=7)

        first = round((915e6 - 902e6) / PLAN.channel_hz) - PLAN.channels // 2
        own = {key: [c - first for c in getattr(link, key)] for key in ("channels", "guards")}
        assert_on_air(ports["a"], link.model_copy(update=own))
