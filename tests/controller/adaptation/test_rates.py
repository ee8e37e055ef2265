"""Links of the mcs auto, and schemes that an agent lacks, on nodes that hear by arithmetic."""

from dataclasses import replace

import pytest

from guardband import BadInput, BandPlan, ControllerError
from guardband_controller.adaptation import ladder
from guardband_controller.budget.power import MARGIN
from guardband_protocol.calibration import Reception
from guardband_protocol.operator_messages import Block, Demand, Release, Request, Resize
from guardband_protocol.sharing_messages import Resume, Stop
from guardband_protocol.waveform import AUTO_MCS, FIRST_MCS_NAMES, MCS_NAMES, channels_for_rate
from tests.support.lab import ALICE
from tests.support.levels import LevelBench

RATE = 400e3


class RatedBench(LevelBench):
    caller = None

    def plug(self, name, *arguments, **radio):
        super().plug(name, *arguments, **{"schemes": (*MCS_NAMES, AUTO_MCS)} | radio)

    def send(self, peer, message):
        self.controller.receive(peer, message, self.now, self.caller)
        self.controller.effects.carry_out(self, self)

    def news_of(self, node):
        news = super().news_of(node)
        rated = {grant.link for grant in node.agent.masks.receive if grant.mcs == AUTO_MCS}
        receptions = (
            Reception(link=link, mcs=ladder.fastest_within(snr_db).name, snr_db=snr_db)
            for link, _, snr_db, _ in news.heard
            if link in rated
        )
        return replace(news, receptions=tuple(receptions))

    def fade(self, snr_db, seconds, pair="ab"):
        self.paths_db[frozenset(pair)] = snr_db
        self.run(seconds)
        return self.link("-".join(pair))

    def hold(self, pair="ab", rate=RATE):
        return self.request(*pair, None, rate=rate, mcs=AUTO_MCS)

    def told(self, name):
        return dict(self.nodes[name].agent.guidance.schemes)


def width(mcs):
    return channels_for_rate(BandPlan(), RATE, mcs)


def test_the_source_is_told_the_scheme_at_once_and_the_channels_stay():
    bench = RatedBench({"ab": 20})
    link = bench.request("a", "b", 5, mcs=AUTO_MCS)
    assert (link.mcs, link.held_bps, bench.told("a")) == ("auto", None, {"a-b": "qam64-3/4"})

    faded = bench.fade(6, 0.1)
    assert bench.told("a") == {"a-b": "qpsk-1/2"}
    assert (faded.scheme, bench.fade(6, 5).channels) == ("qpsk-1/2", link.channels)


def test_a_held_rate_widens_at_once_and_narrows_after_a_wait():
    bench = RatedBench({"ab": 31})
    assert bench.hold().demand == width("qam256-5/6")

    assert bench.fade(11, 0.3).demand == width("qpsk-3/4")
    assert bench.fade(31, 1.5).demand == width("qpsk-3/4")
    back = bench.fade(31, 1.5)
    assert (len(back.channels), back.held_bps) == (width("qam256-5/6"), RATE)
    assert not bench.fouls


def test_a_rate_starts_wider_where_the_scheme_for_its_path_would_be_short():
    bench = RatedBench({"ab": 31, "cb": 38, "cd": 20})
    bench.request("c", "d", 20, power="fixed")

    assert bench.hold().demand > width("qam256-5/6")
    link = bench.fade(31, 6)
    assert link.budget.margin_db >= 3 and link.rate_bps >= RATE


def test_a_path_that_wavers_within_the_margins_resizes_nothing():
    bench = RatedBench({"ab": 14.1})
    bench.hold()
    for _ in range(5):
        bench.fade(12.6, 3), bench.fade(16.9, 3)
    assert not bench.story("resized")


def test_narrowing_that_is_regretted_is_tried_ever_more_rarely():
    """As when the narrower place happens to be the worse one."""
    bench = RatedBench({"ab": 18})
    narrow = bench.hold().demand
    for _ in range(240):
        bench.fade(13 if bench.link("a-b").demand == narrow else 18, 0.25)
    assert 4 <= len(bench.story("resized")) <= 11  # and 50 at a steady pace


def test_it_takes_what_room_there_is_and_the_rest_later():
    bench = RatedBench({"ab": 31, "cd": 31})
    bench.request("c", "d", 28)
    bench.hold()

    squeezed = bench.fade(11, 4)
    assert (squeezed.demand, squeezed.scheme) == (11, "qam16-1/2")
    assert len(bench.story("squeezed")) == 1
    bench.order(Release, link="c-d")
    assert bench.fade(10.6, 2).demand == width("qpsk-3/4")


def test_a_widened_link_that_is_driven_off_makes_do_with_less():
    bench = RatedBench({"ab": 8})
    assert bench.hold().demand == width("qpsk-1/2")
    bench.order(Block, channels=range(29), blocked=True)

    assert bench.fade(8, 2).channels == list(range(30, 40))


def test_it_is_widened_no_further_than_its_owner_may_go():
    bench = RatedBench({"ab": 31}, limits={"channels": 9})
    bench.caller = ALICE
    bench.hold()
    bench.request("b", "a", 2)
    bench.restart()
    bench.run(4)

    assert bench.fade(8, 3).demand == 7
    with pytest.raises(ControllerError, match="9 channels at once"):
        bench.hold()


def test_it_goes_on_through_a_restart():
    bench = RatedBench({"ab": 31})
    link = bench.hold()
    bench.restart()
    assert bench.fade(31, 1).channels == link.channels
    assert bench.told("a") == {"a-b": "qam256-5/6"}

    assert bench.fade(11, 4).demand == width("qpsk-3/4")


def test_a_resize_sets_or_ends_the_rate_to_hold():
    bench = RatedBench({"ab": 31})
    bench.hold()
    assert bench.order(Resize, link="a-b", rate=RATE + 1).links[0].held_bps == RATE + 1
    assert bench.order(Resize, link="a-b", channels=3).links[0].held_bps is None
    assert (bench.fade(8, 3).demand, bench.link("a-b").scheme) == (3, "qpsk-3/4")
    with pytest.raises(BadInput, match="All 40 channels together carry"):
        bench.order(Resize, link="a-b", rate=1e9)


def test_a_suspended_link_keeps_its_claim_if_only_the_rate_to_hold_changes():
    bench = RatedBench({"ab": 31})
    first, held = bench.request("b", "a", 10), bench.hold()
    bench.order(Release, link=first.name)
    bench.order(Stop)

    bench.order(Resize, link="a-b", channels=held.demand)
    bench.order(Resume)
    bench.run(1)

    assert bench.link("a-b").channels == held.channels


def test_power_control_leaves_more_margin_than_widens_a_link():
    assert 10 ** ((ladder.SCANT_DB + 1) / 10) < MARGIN


@pytest.mark.parametrize("size", [{"channels": 8}, {"rate": RATE}], ids=str)
def test_it_does_not_hunt_against_power_control(size):
    bench = RatedBench({"ab": 14, "cb": 60, "cd": 45})
    bench.order(Request, demands=[Demand(source="c", destination="d", mcs=AUTO_MCS, **size)])
    bench.request("a", "b", 10)
    bench.run(10)

    seen = set()
    for _ in range(100):
        link = bench.fade(45, 0.3, "cd")
        seen.add((link.attenuation_db, link.scheme, *link.channels))
    assert len(seen) == 1
    assert link.attenuation_db > 3 and link.rate_bps >= size.get("rate", 0)


def test_a_slower_scheme_comes_with_the_lease_that_turns_a_link_down():
    bench = RatedBench({"ab": 14, "cb": 60, "cd": 35})
    bench.request("c", "d", 19, mcs=AUTO_MCS)
    receive, margins_db = bench.nodes["c"].agent.receive, []

    def note_the_margin(message):
        receive(message)
        down_db = dict(bench.attenuations("c")).get("c-d", 0)
        safe = ladder.fastest_within(35 - down_db).name
        margins_db.append((down_db, bench.told("c")["c-d"] == safe or safe))

    bench.nodes["c"].agent.receive = note_the_margin
    bench.request("a", "b", 19)

    assert next(each for each in margins_db if each[0] > 10)[1] is True


@pytest.mark.parametrize("mcs", ["qam64-3/4", AUTO_MCS])
@pytest.mark.parametrize("old", "ab")
def test_a_node_is_given_no_scheme_that_it_lacks(old, mcs):
    bench = RatedBench({"ab": 31})
    bench.request("a", "b", 3, mcs=mcs)
    bench.plug(old, 0, 0, schemes=())
    bench.run(1)

    link, masks = bench.link("a-b"), bench.nodes[old].agent.masks
    assert (link.state, f"node {old} lacks the mcs {mcs}" in link.reason) == ("suspended", True)
    assert [grant.mcs in FIRST_MCS_NAMES for grant in masks.transmit + masks.receive] == [True]
    with pytest.raises(BadInput, match=f"node {old} lacks the mcs"):
        bench.request("a", "b", 3, mcs=mcs)

    bench.plug(old, 0, 0)
    assert bench.fade(31, 4).state == "active"
