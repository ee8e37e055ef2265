"""Owners, time, priority, reservations, the stop and nodes, on the state machines alone."""

import itertools
import random
import time
from dataclasses import replace

import pytest

from guardband import BadInput, ControllerError, Infeasible, assign
from guardband_controller.effects import Caller
from guardband_controller.orders import drafts
from guardband_protocol.calibration import Hearing
from guardband_protocol.operator_messages import Block, Demand, Release, Request, Resize
from guardband_protocol.sharing_messages import Book, Extend, Keep, Reserve, Resume, Stop, TreatNode
from tests.support.lab import ALICE, BOB, Lab
from tests.support.tuning import TuningBench


@pytest.fixture(autouse=True)
def in_utc(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "UTC")
        time.tzset()
        yield
    time.tzset()


@pytest.fixture
def lab():
    return Lab()


def apart(one, other):
    return min(abs(x - y) for x in one.channels for y in other.channels) > 1


# Owners


def test_a_link_and_each_decision_about_it_name_who_ordered_them(lab):
    assert lab.ask("x", 4, ALICE).owner == "alice"
    assert lab.ask("y", 4, by="carol").owner == "carol"
    assert lab.ask("z", 4, BOB, by="alice").owner == "bob"
    lab.order(Release, Caller("root"), link="x")
    lab.nodes["c"].hears("#", *lab.link("y").channels[:1])
    lab.run(0.5)
    assert [(note.kind, note.by) for note in lab.notes[-3:]] == [
        ("granted", "bob"),
        ("released", "root"),
        ("moved", None),
    ]


@pytest.mark.parametrize(
    ("kind", "fields"), [(Release, {}), (Resize, {"channels": 1}), (Extend, {"for_s": 9})]
)
def test_a_user_changes_only_their_own(lab, kind, fields):
    lab.ask("hers", 3, ALICE)
    lab.ask("later", 3, ALICE, in_s=99)
    lab.ask("old", 3)
    for name, whose in (("hers", "belongs to alice"), ("later", "alice"), ("old", "no owner")):
        with pytest.raises(ControllerError, match=whose):
            lab.order(kind, BOB, link=name, **fields)
    lab.order(kind, ALICE, link="hers", **fields)
    lab.order(kind, Caller("root"), link="old", **fields)


def test_limits_hold_for_each_way_to_ask():
    limits = {"channels": 6, "duration": "1h", "nodes": ["a", "b"]}
    lab = Lab(limits=limits, users={"bob": {"priority": 2, "channels": 9}})
    plain = lab.order(Request, ALICE, demands=[Demand(source="a", destination="b", channels=4)])
    assert plain.links[0].ends_at == plain.links[0].starts_at + 3600
    for refused, words in (
        (lambda: lab.ask("x", 3, ALICE), "6 channels at once, and has 4"),
        (lambda: lab.reserve("x", 3, ALICE), "6 channels"),
        (lambda: lab.ask("x", 3, ALICE, in_s=3000), "6 channels"),
        (lambda: lab.order(Resize, ALICE, link="a-b", channels=7), "6 channels"),
        (lambda: lab.ask("x", 1, ALICE, priority=1), "priority 0"),
        (lambda: lab.ask("x", 1, ALICE, for_s=3601), "1h at most"),
        (lambda: lab.order(Extend, ALICE, link="a-b", for_s=1), "1h at most"),
        (lambda: lab.ask("x", 1, BOB, nodes="ac"), "only the nodes a, b, not c"),
    ):
        with pytest.raises(ControllerError, match=words):
            refused()
    lab.ask("next", 6, ALICE, in_s=3600)
    lab.ask("his", 9, BOB, priority=2)
    lab.ask("any", 4, Caller("root"), nodes="cd", priority=9, for_s=60)


# Time


@pytest.mark.parametrize("restart", [False, True])
def test_a_link_ends_by_itself(lab, restart):
    lab.ask("x", 4, for_s=8)
    lab.ask("y", 4, for_s=5)
    assert lab.order(Extend, link="y", for_s=6).links[0].ends_at == pytest.approx(
        lab.today + 11, abs=0.5
    )
    if restart:
        lab.restart()
    lab.run(7)
    assert lab.on_air() == {"x", "y"}
    lab.run(1.2)
    assert lab.on_air() == set(lab.states()) == {"y"}
    lab.run(3)
    assert not (lab.on_air() or lab.states())


def test_what_ended_while_the_controller_was_down_gets_no_lease(lab):
    lab.ask("x", 4, for_s=60)
    lab.ask("y", 4, in_s=10, for_s=20)
    lab.set_clock(100)
    lab.restart()
    assert lab.states() == {}


@pytest.mark.parametrize("is_run", [False, True])
def test_what_ended_while_the_controller_stalled_gets_no_lease_before_its_next_tick(lab, is_run):
    if is_run:
        lab.reserve("x", 4, holder="h", for_s=1)
    else:
        lab.ask("x", 4, for_s=1)
    lab.now += 2
    if is_run:
        lab.send("run", Keep(id="k", holder="h"))
        assert lab.answers["k"].expired
    else:
        node = lab.nodes["a"]
        lab.send(node, node.agent.speak(lab.news_of(node), lab.now))
        assert lab.on_air() == set()


def test_a_duration_counts_from_a_late_plugins_answer(lab):
    lab.config = lab.config.model_copy(update={"algorithm": "a-plugin"})
    lab.restart()
    lab.run(4)
    demands = [Demand(source="a", destination="b", channels=2, name="x")]
    lab.send("operator", Book(id="o", demands=demands, for_s=60))
    lab.set_clock(3600)
    choice = replace(lab.jobs.pop().search, algorithm="exact").solve()
    lab.controller.answer("a-plugin", choice, lab.now)
    assert lab.entry("x").ends_at == lab.today + 60


def test_a_clock_that_is_set_back_prolongs_no_duration(lab):
    lab.ask("x", 4, for_s=2)
    lab.set_clock(-3600)
    lab.run(2.2)
    assert lab.states() == {}


@pytest.mark.parametrize("restart", [False, True])
def test_a_booking_follows_a_link_on_the_same_channels(lab, restart):
    first = lab.ask("x", 20, for_s=6)
    assert lab.ask("y", 20, nodes="cd", in_s=first.ends_at - lab.today).booked
    assert [link.name for link in lab.controller.status().links] == ["x"]
    if restart:
        lab.restart()
    for _ in range(140):
        lab.run(0.05)
        assert len(lab.on_air()) <= 1
    assert lab.on_air() == {"y"}


def test_a_booking_must_fit_with_its_guards_and_then_keeps_its_room(lab):
    lab.ask("x", 10)
    with pytest.raises(Infeasible):
        lab.ask("y", 10, in_s=3600, for_s=3600)
    booking = lab.ask("y", 9, in_s=3600 - lab.today % 3600, for_s=3600)
    with pytest.raises(Infeasible, match=r"until 2027-01-15 13:00 UTC.*from 2027-01-15 14:00 UTC"):
        lab.ask("z", 5)
    with pytest.raises(Infeasible):
        lab.order(Resize, link="x", channels=11)
    with pytest.raises(Infeasible, match="from 2027-01-15 14:00 UTC"):
        lab.ask("z", 5, in_s=5000, for_s=60, priority=5)
    lab.reserve("r", 9, until=booking.starts_at)
    with pytest.raises(Infeasible, match="promised to another from 2027-01-15 13:00 UTC"):
        lab.order(Extend, link="r", for_s=1)


def test_extending_moves_a_link_out_of_a_bookings_way(lab):
    booking = lab.ask("y", 6, in_s=100)
    lab.order(Block, channels=range(8, 20), blocked=True)
    assert not apart(lab.ask("x", 6, for_s=50), booking)
    lab.order(Block, channels=range(8, 20), blocked=False)
    assert apart(lab.order(Extend, link="x", for_s=100).links[0], booking)


def test_a_link_that_fled_into_booked_room_leaves_when_the_booking_begins(lab):
    link = lab.ask("x", 9)
    booking = lab.ask("y", 9, nodes="cd", in_s=5)
    lab.nodes["a"].hears("#", *link.channels)
    lab.run(1)
    assert lab.on_air() == {"x"}
    lab.run(5)
    assert lab.on_air() == {"y"}
    assert lab.link("y").channels == booking.channels
    assert "y has booked its channels" in lab.story("suspended")[-1].reason


@pytest.fixture
def borrowed(lab):
    """A block has driven the link `guest` into the room of `booked`, which begins in 5 s."""
    guest = lab.ask("guest", 8)
    booked = lab.ask("booked", 8, nodes="cd", in_s=5)
    lab.order(Block, channels=guest.channels, blocked=True)
    lab.run(0.5)
    assert not apart(lab.link("guest"), booked)
    return booked


def test_a_borrower_falls_silent_without_waiting_for_its_receiver(lab, borrowed):
    lab.order(Block, channels=range(20), blocked=False)
    lab.nodes["b"].confirms = False
    lab.run(6)
    assert lab.on_air() == {"booked"}


def test_a_stop_does_not_hand_booked_room_to_its_borrower(lab, borrowed):
    lab.order(Stop)
    lab.run(6)
    lab.order(Resume)
    lab.run(1)
    assert lab.link("booked").channels == borrowed.channels


def test_a_booking_whose_node_is_away_keeps_its_room(lab):
    lab.ask("y", 15, nodes="cd", in_s=5)
    lab.nodes["c"].connected = False
    lab.run(6)
    with pytest.raises(Infeasible):
        lab.ask("x", 10)
    lab.nodes["c"].connected = True
    lab.run(5)
    assert lab.on_air() == {"y"}


@pytest.mark.parametrize(
    ("wish", "words"),
    [({"in_s": -100}, "in the past"), ({"until": 1e9}, "in the past"), ({"in_s": 4e8}, "10 years")],
)
def test_times_that_make_no_sense(lab, wish, words):
    with pytest.raises(BadInput, match=words):
        lab.ask("x", 1, **wish)
    assert lab.states() == {}


def test_bookings_get_names_of_their_own_up_to_a_limit(lab, monkeypatch):
    monkeypatch.setattr(drafts, "MAX_BOOKINGS", 150)
    names = [lab.ask(None, 20, in_s=100 * (n + 1), for_s=50).name for n in range(150)]
    assert names == ["a-b", *(f"a-b-{n}" for n in range(2, 151))]
    with pytest.raises(BadInput, match="at most 150 bookings"):
        lab.ask(None, 1, in_s=10, for_s=1)


# Priority


def test_a_higher_priority_suspends_the_least_and_that_resumes(lab):
    for name, channels in (("wide", 9), ("mid", 5), ("slim", 3)):
        lab.ask(name, channels, BOB)
    lab.ask("urgent", 5, by="root", nodes="cd", priority=1)
    assert lab.on_air() == {"wide", "slim", "urgent"}
    assert "urgent of root has taken its room, at priority 1" in lab.link("mid").reason
    assert lab.story("suspended")[0].by == "root"
    lab.order(Release, link="urgent")
    lab.run(0.5)
    assert lab.on_air() == {"wide", "mid", "slim"}


@pytest.mark.parametrize("seed", range(25))
def test_no_smaller_set_would_have_done(seed):
    rng, lab = random.Random(seed), Lab(plan={"channels": 30})
    for name in range(7):
        try:
            lab.ask(f"l{name}", rng.randint(1, 6))
        except Infeasible:
            break
    links, demand, fragments = (
        lab.controller.status().links,
        rng.randint(4, 20),
        rng.choice([1, None]),
    )

    def fits(kept):
        taken = {channel for link in kept for channel in link.channels}
        try:
            return assign(
                "".join(".#"[c in taken] for c in range(30)), demand, max_fragments=fragments
            )
        except Infeasible:
            return None

    subsets = (each for n in range(len(links) + 1) for each in itertools.combinations(links, n))
    most_kept = max(sum(link.demand for link in kept) for kept in subsets if fits(kept))
    lab.ask("urgent", demand, nodes="cd", priority=1, fragments=fragments)
    suspended = {note.subject for note in lab.story("suspended")}
    assert sum(link.demand for link in links if link.name not in suspended) == most_kept


def test_nobody_is_disturbed_in_vain_nor_by_an_equal(lab):
    lab.ask("high", 10, priority=2)
    lab.ask("low", 9)
    for channels, priority in ((10, 2), (10, 1), (5, 0)):
        with pytest.raises(Infeasible):
            lab.ask("x", channels, priority=priority)
    assert not lab.story("suspended")


def test_a_waiting_link_takes_freed_room_that_a_lower_reservation_waits_for_too(lab):
    lab.ask("high", 9, priority=1)
    lab.reserve("plain", 10)
    lab.order(Block, channels=lab.link("high").channels, blocked=True)
    lab.run(3)
    lab.ask("top", 10, nodes="cd", priority=2)
    lab.run(1)
    lab.order(Release, link="top")
    lab.run(1)
    assert lab.states() == {"high": "active", "plain": "suspended"}


def test_whom_a_source_in_doubt_has_pushed_aside_keeps_its_distance():
    bench = TuningBench(dict.fromkeys("abcd", 0), {"c": 0, "d": 0}, plan={"channels": 20})
    bench.deaf = {frozenset(("a", other)) for other in "bcd"}
    bench.request("c", "d", 1)
    demands = [Demand(source="a", destination="b", channels=18)]
    assert bench.order(Book, demands=demands, priority=1).links[0].state == "active"
    assert [note.subject for note in bench.story("suspended")] == ["c-d"]


def test_the_lowest_go_first(lab):
    lab.ask("low", 14, priority=-1)
    lab.ask("usual", 5)
    lab.ask("x", 5, priority=1)
    assert [note.subject for note in lab.story("suspended")] == ["low"]


def test_channels_that_were_cleared_for_nobody_go_back(lab):
    lab.ask("low", 20)
    lab.send(
        "gone", Book(id="o", priority=1, demands=[Demand(source="c", destination="d", channels=5)])
    )
    lab.run(1)
    assert not lab.on_air()
    lab.run(2)
    assert lab.on_air() == {"low"}


@pytest.mark.parametrize("hit", ["both", "high"])
def test_after_an_incumbent_the_higher_comes_first(lab, hit):
    low, high = lab.ask("low", 7), lab.ask("high", 7, nodes="cd", priority=1)
    lab.nodes["a"].hears("#", *high.channels, *(low.channels[:1] if hit == "both" else ()))
    lab.run(1)
    assert lab.on_air() == {"high"}
    assert [note.subject for note in lab.story("moved")] == ["high"]


def test_a_higher_request_takes_a_lower_bookings_room_only_if_it_must(lab):
    booking = lab.ask("y", 8, in_s=5)
    assert apart(lab.ask("x", 5, priority=1), booking)
    lab.ask("z", 13, priority=1)
    assert [note.subject for note in lab.story("displaced")] == ["y"]
    lab.run(6)
    assert lab.states()["y"] == "suspended"
    lab.order(Release, link="z")
    lab.run(0.5)
    assert lab.on_air() == {"x", "y"}


# Reservations


def test_a_reservation_needs_no_agent():
    held = Lab(names="").reserve("r", 3, ALICE)
    assert (held.state, held.channels, held.width_hz) == ("active", [0, 1, 2], 93_750)
    assert (held.low_hz, held.center_hz, held.high_hz) == (914_686_523, 914_733_398, 914_780_273)


def test_a_reservations_own_signal_is_no_incumbent_but_a_spill_is_named(lab):
    held, link = lab.reserve("r", 4, ALICE), lab.ask("x", 4)
    assert link.channels[0] == held.guards[0] + 1
    lab.nodes["c"].hears("#", *held.channels)
    lab.run(1)
    assert "#" not in lab.controller.status().map

    lab.nodes["c"].hears("#", *held.channels, *held.guards)
    lab.run(1)
    (spill,) = lab.story("spilled")
    assert "in the guard of the reservation r of alice" in spill.reason
    assert "heard by c; it may come from the reservation r of alice" in lab.story("moved")[0].reason
    assert lab.controller.status().reservations[0].reason == spill.reason


@pytest.mark.parametrize("was_there", [False, True])
def test_nodes_that_were_never_sounded_tell_a_spill_from_an_earlier_neighbour(was_there):
    bench = TuningBench({"a": 0})
    node, neighbour = bench.nodes["a"], (5, 6)
    node.hears("+", *neighbour * was_there)
    bench.run(3)
    held = bench.order(Reserve, width=4 * bench.config.plan.channel_hz).reservations[0]
    assert held.channels == [0, 1, 2, 3]
    node.hears("+", *range(5), *neighbour * was_there)  # as its crystal may be a channel off
    bench.run(1)
    assert bench.story("spilled") == []

    node.hears("+", *range(7))
    bench.run(5)

    assert len(bench.story("spilled")) == (not was_there)
    assert bench.controller.status().map[4] == ".#"[not was_there]
    node.hears("+", *range(5))
    bench.run(3)
    assert "#" not in bench.controller.status().map


def test_nobody_gets_the_channels_of_a_program_that_outlasts_its_reservation(lab):
    lab.nodes["c"].hears("#", *lab.reserve("r", 20, ALICE).channels)
    lab.nodes["d"].hears("#", *range(20))
    lab.order(Release, link="r")
    with pytest.raises(Infeasible):
        lab.ask("x", 4)
    lab.run(1)
    assert "which the reservation r of alice has left" in lab.story("spilled")[0].reason


def test_a_late_hearing_of_a_link_is_not_put_down_to_a_reservation_of_its_name():
    bench = TuningBench({"a": 0, "b": 0})
    bench.run(1)
    bench.order(Reserve, name="x", width=bench.config.plan.channel_hz)
    bench.run(1)
    node = bench.nodes["b"]
    node.omits = {"hearings": (Hearing(link="x", offset_hz=0, snr_db=20),)}
    bench.run(2)
    assert list(bench.controller.paths(bench.now)) == []


def test_a_plain_reservation_returns_only_to_its_own_channels(lab):
    held = lab.reserve("r", 4)
    lab.order(Block, channels=[2], blocked=True)
    lab.run(3)
    assert lab.states() == {"r": "suspended"}
    assert apart(lab.ask("x", 15), held)
    lab.order(Block, channels=[2], blocked=False)
    lab.run(0.2)
    assert lab.entry("r").channels == held.channels


@pytest.mark.parametrize("answers", [True, False])
def test_a_runs_channels_pass_on_only_after_its_word_or_its_lease(answers):
    lab = Lab(plan={"channels": 20}, lease_s=6)
    lab.run(3)
    lab.reserve("r", 20, holder="h")
    kept = lab.order(Keep, holder="h")
    kept = lab.order(Keep, holder="h", session=kept.session, applied=kept.epoch)
    assert kept.reservation.state == "active"
    lab.send("operator", Stop(id="stop", by="bob", reason="smoke"))
    lab.run(1)
    again = lab.order(Keep, holder="h", session=kept.session, applied=kept.epoch)
    assert (again.lost, again.reservation.channels) == (
        "the testbed was stopped by bob (smoke)",
        [],
    )
    assert "stop" not in lab.answers
    if answers:
        lab.order(Keep, holder="h", session=again.session, applied=again.epoch)
    lab.run(0.1 if answers else 5)
    assert ("stop" in lab.answers) is answers
    lab.run(7)
    assert "stop" in lab.answers
    assert lab.states() == {}


# The stop


@pytest.mark.parametrize("cut_off", [False, True])
def test_a_stop_returns_once_all_is_silent_and_lasts_until_it_is_resumed(lab, cut_off):
    before = [lab.ask("x", 4).channels, lab.ask("y", 4, nodes="cd").channels]
    lab.reserve("r", 3, ALICE)
    lab.ask("z", 3, in_s=6)
    lab.nodes["c"].connected = not cut_off

    (plain,) = lab.order(Stop, BOB, reason="smoke").reservations
    assert not lab.on_air()
    assert lab.waited_s < (3.3 if cut_off else 0.15)
    assert (plain.name, plain.owner, plain.width_hz) == ("r", "alice", 93_750)

    lab.nodes["c"].connected = True
    lab.restart()
    lab.run(8)
    assert not lab.on_air()
    assert lab.controller.status().stopped.by == "bob"
    assert set(lab.states().values()) == {"suspended"}
    for refused in (lambda: lab.ask("w", 1, priority=9), lambda: lab.reserve("w", 1)):
        with pytest.raises(ControllerError, match=r"stopped by bob \(smoke\)"):
            refused()

    lab.order(Resume)
    lab.run(3)
    assert set(lab.states().values()) == {"active"}
    assert [lab.link(name).channels for name in "xy"] == before


# Nodes


def test_a_node_that_finds_the_whole_band_busy_is_named_and_can_be_ignored(lab):
    lab.ask("x", 4)
    lab.nodes["d"].hears("#", *range(20))
    lab.run(1.5)
    status = lab.controller.status()
    assert "heard by d" in status.links[0].reason
    assert [each.heard_by for each in status.incumbents] == [["d"]]
    assert [node.name for node in status.nodes if node.warnings] == ["d"]
    assert "node ignore d" in lab.story("warned")[0].reason

    lab.nodes["a"].hears("#", 18, 19)
    lab.run(0.2)
    assert [each.heard_by for each in lab.controller.status().incumbents] == [["d"], ["a", "d"]]

    lab.order(TreatNode, node="d", treatment="ignore")
    lab.restart()
    lab.run(7)
    assert lab.on_air() == {"x"}
    assert [node.name for node in lab.controller.status().nodes if node.ignored] == ["d"]
    lab.order(TreatNode, node="d", treatment="trust")
    lab.run(0.2)
    assert not lab.on_air()


def test_one_that_hears_an_incumbent_next_to_it_is_not_flagged_but_a_deaf_one_is(lab):
    lab.nodes["a"].hears("#", 1, 2, 3)
    lab.run(2)
    assert not lab.story("warned")
    for name in "abc":
        lab.nodes[name].hears("#", *range(10))
    lab.run(2)
    assert [note.subject for note in lab.story("warned")] == ["d"]


def test_a_retired_node_can_be_forgotten(lab):
    lab.ask("y", 4, nodes="cd", in_s=999)
    with pytest.raises(BadInput, match="online"):
        lab.order(TreatNode, node="d", treatment="forget")
    lab.nodes["d"].connected = False
    lab.run(4)
    with pytest.raises(BadInput, match="booking"):
        lab.order(TreatNode, node="d", treatment="forget")
    lab.order(Release, link="y")
    lab.order(TreatNode, node="d", treatment="forget")
    lab.restart()
    assert [node.name for node in lab.controller.status().nodes] == ["a", "b", "c"]
