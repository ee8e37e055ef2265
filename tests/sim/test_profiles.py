import math
import re
from pathlib import Path

import numpy as np
import pytest

from guardband import BadInput, BandPlan
from guardband.sim.demo import demo_scenario
from guardband.sim.medium import Medium
from guardband.sim.profiles import PROFILES, Flaws
from guardband.sim.scenario import NodeSpec, Scenario
from guardband.sim.testbed import _agent_config
from guardband_agent.radios.base import RadioSetup
from guardband_agent.radios.sim import SimOptions, SimRadio
from guardband_protocol.settings import load_settings
from tests.support.antennas import serving
from tests.support.rack import until


def flaws_of(node, name="a", **scenario):
    return Scenario(nodes={name: node}, **scenario).flaws(name)


def test_a_crystal_is_drawn_from_the_seed_and_the_name_within_its_tolerance():
    drawn = [flaws_of({"profile": "pluto"}, seed=seed).crystal_ppm for seed in range(100)]

    assert -25 <= min(drawn) < -20 and 20 < max(drawn) <= 25
    assert flaws_of({"profile": "pluto", "bits": 8}).crystal_ppm == drawn[0]
    assert flaws_of({"profile": "pluto"}, name="b").crystal_ppm != drawn[0]


def test_a_flaw_stands_alone_or_over_a_profile():
    over = flaws_of({"profile": "b210", "crystal_ppm": 0, "tx_image_dbc": -20})

    assert (over.crystal_ppm, over.tx_image_dbc, over.rx_image_dbc) == (0, -20, -35)
    assert flaws_of({"dc_db": 3}) == Flaws(dc_db=3)
    assert flaws_of({}) == flaws_of({"profile": "ideal"}) == Flaws()


@pytest.mark.parametrize(("center_hz", "degrees"), [(433e6, 0.13), (2.4e9, 0.37)])
def test_phase_noise_grows_with_the_frequency(center_hz, degrees):
    flaws = flaws_of({"profile": "pluto"}, controller={"plan": {"center_hz": center_hz}})

    assert flaws.phase_noise_deg == pytest.approx(degrees)


def test_each_flaw_can_be_made_worse():
    flaws = Flaws(crystal_ppm=-10, carrier_dbc=-50, dc_db=0, iip3_dbm=-20, bits=8, duplex="half")

    worse = {"crystal_ppm": -20, "carrier_dbc": -44, "dc_db": 6, "iip3_dbm": -26, "bits": 7}
    assert flaws.worse(6) == pytest.approx(worse, abs=0.1)
    for profile in PROFILES:
        NodeSpec(**flaws_of({"profile": profile}).worse(6))


@pytest.mark.parametrize(
    ("node", "tolerance_ppm"),
    [
        ({}, 0),
        ({"tx_image_dbc": -30}, 0),
        ({"crystal_ppm": 3}, None),
        ({"drift_ppm_per_min": 1}, None),
        ({"frequency_offset_hz": 300}, None),
        ({"profile": "pluto"}, 25),
        ({"profile": "b210", "crystal_ppm": 9}, 2),
        ({"profile": "pluto", "declares_tolerance": False}, None),
        ({"profile": "pluto", "tolerance_ppm": 40}, 40),
    ],
)
def test_an_agent_is_told_only_what_the_data_sheet_says(node, tolerance_ppm):
    config = _agent_config(Scenario(nodes={"a": node}), "a")

    told = config.model_dump(exclude_defaults=True)
    assert told.pop("tolerance_ppm", None) == tolerance_ppm
    assert told == {"radios": {"sim": {"duplex": "full"}}}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('profile = "plutto"', "profile should be .*'pluto'"),
        ("tx_image_dbc = 35", "tx_image_dbc should be less than"),
        ("crystal_ppm = nan", "crystal_ppm"),
        ('profile = "rtlsdr"\n[controller.plan]\ncenter_hz = "2.4G"', "rtlsdr.*1.7 GHz"),
    ],
)
def test_a_bad_radio_names_the_cause(tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(f"[nodes.a]\n{text}\n")

    with pytest.raises(BadInput, match=cause):
        load_settings(tmp_path / "bad.toml", Scenario)


@pytest.mark.parametrize(
    ("profile", "roles"),
    [
        ("pluto", [("pluto", None), ("pluto", None)]),
        ("hackrf", [("hackrf", "half"), ("hackrf", "receive-only")]),
        ("rtlsdr", [("ideal", None), ("rtlsdr", "receive-only")]),
    ],
)
@pytest.mark.parametrize("replay", [None, [None] * 20 + [15.0]], ids=["story", "replay"])
def test_the_demos_radios_take_the_roles_that_they_can(profile, roles, replay):
    demo = demo_scenario([], replay, None, profile)

    assert [
        (node.profile, demo.flaws(name).duplex) for name, node in demo.nodes.items()
    ] == 2 * roles


def test_the_demo_lists_the_profiles_for_one_that_it_lacks():
    with pytest.raises(BadInput, match=r"no profile .usrp.; choose one of ideal, b210"):
        demo_scenario([], None, None, "usrp")


def test_the_manuals_table_is_the_codes():
    page = (Path(__file__).parents[2] / "docs" / "scenarios.md").read_text()
    for name in PROFILES.keys() - {"ideal"}:
        cells = re.search(rf"^\| `{name}` \|(.*)", page, re.M)[1].replace("\N{MINUS SIGN}", "-")
        figures = [re.search(r"-?\d+", cell) for cell in cells.split("|")[:6]]
        flaws = PROFILES[name].flaws
        assert [figure and int(figure[0]) for figure in figures] == [
            *(PROFILES[name].tolerance_ppm, flaws.rx_image_dbc, flaws.carrier_dbc),
            *(flaws.dc_db, flaws.bits, flaws.self_interference_db),
        ]


def run_radio(duplex, leases):
    """Sends a block of zeros for each lease that is not None. Returns the radio, what it received
    after each, and in how many blocks its antenna was live."""
    live, received = [], []
    scenario = Scenario(nodes={"a": {"carrier_dbc": -30, "duplex": duplex}})
    with serving(Medium(scenario, tap=lambda at_s, antennas: live.extend(antennas))) as url:
        radio = SimRadio(RadioSetup("a", url, BandPlan(), SimOptions(duplex=duplex)))
        try:
            until(lambda: radio.receive(1))
            for lease in leases:
                if lease is not None:
                    radio.transmit(np.zeros(radio.room(), np.complex64), lease)
                arrived = radio.receive(1)
                while arrived is None and not radio.room():  # a ping
                    arrived = radio.receive(1)
                received.append(arrived)
        finally:
            radio.close()
    return radio, received, len(live)


def test_a_half_duplex_radio_is_no_destination_and_gives_no_samples_while_it_sends():
    radio, received, _ = run_radio("half", [None, math.inf, math.inf, None, None])

    assert (radio.transmits, radio.receives) == (True, False)
    assert [each and each.after_gap for each in received] == [False, None, None, True, False]


def test_a_receive_only_radio_is_no_source():
    radio, _, _ = run_radio("receive-only", [None])

    assert (radio.transmits, radio.receives, radio.room()) == (False, True, 0)


def test_the_carrier_ends_with_the_lease():
    assert run_radio("full", [math.inf, math.inf, -math.inf, None])[2] == 2
