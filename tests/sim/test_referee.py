"""The referee must call every foul, and nothing else, or the tests that lean on it say nothing."""

import numpy as np
import pytest

from guardband.sim.medium import Medium
from guardband.sim.scenario import Scenario
from guardband_agent.modem import TransmitStream
from tests.support.antennas import Referee, play_refereed
from tests.support.rack import SMALL_PLAN

CHANNEL_HZ = 31_250
WORST = {
    "profile": "hackrf",
    "crystal_ppm": 0,
    "tx_image_dbc": -29,
    "carrier_dbc": -29,
    "distortion_dbc": -24,
    "phase_noise_deg": 2,
}


def watch(links, nodes, blocks=40, gain=1, on=lambda node, block: True):
    """Each node sends on its channels in its own frame, with no correction."""
    scenario = Scenario(nodes=nodes)
    referee = Referee(scenario)
    medium = Medium(scenario, tap=referee)
    rng, streams = np.random.default_rng(0), {}
    for node, channels in links.items():
        medium.attach(node)
        streams[node] = TransmitStream(scenario.controller.plan, lambda: rng.bytes(200), node)
        streams[node].retune(channels)
    for block in range(blocks):
        sent = {node: gain * each.read(medium.wanted(node)) for node, each in streams.items()}
        live = {node: iq for node, iq in sent.items() if on(node, block)}
        list(medium.mix(block, block * medium.block_s, live))
    return referee


@pytest.mark.parametrize("channels", [range(3, 4), range(30, 42), range(20, 25), range(24, 27)])
@pytest.mark.parametrize("flaws", [{}, WORST], ids=["ideal", "flawed"])
def test_it_finds_a_link_in_true_frequency_and_none_of_its_ghosts(channels, flaws):
    referee = watch({"a": channels}, {"a": flaws | {"crystal_ppm": -20}})

    true_hz = np.array(Scenario().controller.plan.edges_hz(channels)) - 20 * 915
    inwards_hz = ([(lobe.low_hz, lobe.high_hz) for lobe in referee.lobes] - true_hz) * [1, -1]
    assert len(inwards_hz) >= 40
    assert inwards_hz.min() > -200
    assert np.median(inwards_hz, axis=0).max() < 2200  # a subcarrier, beside the notch


@pytest.mark.parametrize("flaws", [{}, WORST], ids=["ideal", "flawed"])
@pytest.mark.parametrize(("error_channels", "fouls"), [(0, False), (0.12, False), (0.17, True)])
def test_each_source_may_be_an_eighth_of_a_channel_off(flaws, error_channels, fouls):
    ppm = error_channels * CHANNEL_HZ / 915
    nodes = {"a": flaws | {"crystal_ppm": ppm}, "b": flaws | {"crystal_ppm": -ppm}}

    referee = watch({"a": range(4, 14), "b": range(15, 25)}, nodes)

    assert bool(referee.fouls) == fouls


@pytest.mark.parametrize("gain", [1, 0.1])
@pytest.mark.parametrize(("first", "gap_channels"), [(10, 0), (9, -1)])
def test_it_calls_one_block_without_a_guard_or_on_one_channel(first, gap_channels, gain):
    links = {"a": range(5, 10), "b": range(first, 14)}

    referee = watch(
        links, {}, blocks=9, gain=gain, on=lambda node, block: node == "a" or block == 6
    )

    [foul] = referee.fouls
    assert foul.lower.at_s == pytest.approx(6 * 0.01024)
    assert foul.gap_hz == pytest.approx(gap_channels * CHANNEL_HZ, abs=3500)


@pytest.mark.parametrize("ppm", [0, 17])
def test_a_carrier_that_comes_and_goes_is_no_signal(ppm):
    scenario = Scenario(nodes={"a": WORST | {"crystal_ppm": ppm}})
    referee = Referee(scenario)
    medium = Medium(scenario, tap=referee)
    medium.attach("a")

    for block, count in enumerate(range(0, 21_000, 333)):
        list(medium.mix(block, 0, {"a": np.zeros(count, np.complex64)}))

    assert not referee.lobes


def test_a_channel_may_change_hands_between_blocks():
    links = {"a": range(5, 10), "b": range(5, 10)}
    nodes = {"a": {"profile": "b210"}, "b": {"profile": "b210"}}

    referee = watch(links, nodes, on=lambda node, block: (node == "a") == (block % 2 == 0))

    assert {lobe.node for lobe in referee.lobes} == {"a", "b"}
    assert not referee.fouls


def test_plutos_that_correct_nothing_collide_across_a_guard():
    nodes = {
        "a": {"profile": "pluto", "crystal_ppm": 23},
        "b": {"profile": "pluto", "crystal_ppm": -23},
    }

    referee = watch({"a": range(10), "b": range(11, 21)}, nodes, blocks=5)

    assert min(foul.gap_hz for foul in referee.fouls) < -5000
    assert "a and b overlap" in repr(referee.fouls[0])


@pytest.mark.slow
@pytest.mark.parametrize(("ppm", "fouls"), [(0, False), (12, True)])
def test_it_referees_real_agents(ppm, fouls):
    """Nodes that claim a locked reference are believed, and these are deaf to each other."""
    scenario = Scenario(
        seconds=2,
        loss_db=200,
        controller={"plan": SMALL_PLAN, "blocked": "9-11"},
        nodes={
            "a": {"tolerance_ppm": 0, "crystal_ppm": ppm},
            "b": {"tolerance_ppm": 0, "crystal_ppm": -ppm},
        },
        actions=[
            {"request": {"source": "a", "destination": "b", "channels": 3}},
            {"request": {"source": "b", "destination": "a", "channels": 3}},
        ],
    )

    outcome, referee = play_refereed(scenario)

    assert [link.state for link in outcome.status.links] == ["active", "active"]
    assert {lobe.node for lobe in referee.lobes} == {"a", "b"}
    assert bool(referee.fouls) == fouls, outcome.status.links
