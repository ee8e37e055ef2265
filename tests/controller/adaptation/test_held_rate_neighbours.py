"""A held rate that fades takes the room that is free, and displaces nobody at any priority."""

import pytest

from guardband_protocol.operator_messages import Demand, Release, Resize
from guardband_protocol.sharing_messages import Book, GetSchedule, Reserve
from guardband_protocol.waveform import AUTO_MCS
from tests.support.traffic import TrafficBench

RATE = 400e3
WIDTH = 14


def holding():
    bench = TrafficBench({"ab": 31, "cd": 25, "ac": 3}, plan={"channels": 24})
    demand = Demand(source="a", destination="b", rate=RATE, mcs=AUTO_MCS)
    bench.order(Book, demands=[demand], priority=1)
    return bench


def link(bench, **wish):
    demand = Demand(source="c", destination="d", channels=WIDTH, name="lower")
    bench.order(Book, demands=[demand], **wish)


def reservation(bench, **wish):
    bench.order(Reserve, name="lower", width=WIDTH * bench.config.plan.channel_hz, **wish)


def lower(bench):
    schedule = bench.controller.schedule(GetSchedule(id="q"))
    return next(each for each in (*schedule.current, *schedule.bookings) if each.name == "lower")


@pytest.mark.parametrize("in_s", [None, 600], ids=["running", "booked"])
@pytest.mark.parametrize("kind", [link, reservation])
def test_it_is_squeezed_and_leaves_a_lower_priority_alone(kind, in_s):
    bench = holding()
    kind(bench, at=in_s and bench.now + in_s)
    before, narrow = lower(bench), bench.link("a-b").demand

    bench.set_path("ab", 9)
    bench.run(4)
    assert [note for note in bench.notes if note.kind in ("suspended", "displaced", "moved")] == []
    assert lower(bench) == before
    assert narrow < len(bench.link("a-b").channels) < 24 - WIDTH
    assert [note.subject for note in bench.story("squeezed")] == ["a-b"]


def test_it_widens_once_the_lower_link_has_gone():
    bench = holding()
    link(bench)
    bench.set_path("ab", 9)
    bench.run(3)
    assert bench.link("a-b").demand < 24 - WIDTH

    bench.order(Release, link="lower")
    bench.run(2)
    assert bench.link("a-b").demand > 24 - WIDTH


def test_its_owners_own_resize_still_has_its_priority():
    bench = holding()
    link(bench)
    bench.order(Resize, link="a-b", channels=20)

    assert lower(bench).state == "suspended"
