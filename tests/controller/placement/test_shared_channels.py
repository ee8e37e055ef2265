"""Under spatial reuse, a new signal on shared channels is an incumbent or an open door."""

import pytest

from tests.support.traffic import TrafficBench

LINKS = ("a-b", "c-d")
CHANNEL = 4
NEAR = {3, 4, 5}


def sharing(width=10):
    bench = TrafficBench({"ab": 25, "cd": 25}, spatial_reuse=True, plan={"channels": 24})
    assert bench.request("a", "b", width).channels == bench.request("c", "d", width).channels
    bench.run(2)
    bench.notes.clear()
    return bench


def steps_on_it(bench, seconds):
    """For each link, whether it sends on or beside the incumbent at each step."""
    steps = {name: [] for name in LINKS}
    for _ in range(round(seconds / 0.05)):
        bench.run(0.05)
        for name in LINKS:
            steps[name].append(bool(NEAR & {*bench.sends(name)}))
    return steps


def reasons(bench, name):
    notes = [note for note in bench.notes if note.kind in ("moved", "suspended")]
    return [note.reason for note in notes if note.subject == name]


@pytest.mark.parametrize("width", [10, 24], ids=["room elsewhere", "a full band"])
@pytest.mark.parametrize("heard_by", ["abcd", "bd", "ac"])
def test_neither_link_sends_on_an_incumbent_once_it_is_reported(heard_by, width):
    bench = sharing(width)
    bench.incumbents = dict.fromkeys(heard_by, (CHANNEL,))
    bench.run(0.15)

    steps = steps_on_it(bench, 5)
    assert {name: sum(steps[name]) for name in LINKS} == dict.fromkeys(LINKS, 0)


@pytest.mark.parametrize("width", [10, 24], ids=["room elsewhere", "a full band"])
def test_the_reasons_name_the_incumbent(width):
    bench = sharing(width)
    bench.incumbents = dict.fromkeys("abcd", (CHANNEL,))
    bench.run(3)

    for name in LINKS:
        given = [*reasons(bench, name), *filter(None, [bench.link(name).reason])]
        assert given and all("incumbent" in each and "isolated" not in each for each in given)


def test_an_incumbent_does_not_end_the_isolation():
    bench = sharing(24)
    bench.incumbents = dict.fromkeys("abcd", (CHANNEL,))
    bench.run(3)
    bench.incumbents = {}

    bench.run_until(lambda: all(bench.sends(name) for name in LINKS), within_s=6)


@pytest.mark.parametrize(("node", "met", "other"), [("b", *LINKS), ("d", *LINKS[::-1])])
def test_an_incumbent_in_one_room_moves_only_the_link_there(node, met, other):
    bench = sharing()
    bench.incumbents = {node: (CHANNEL,)}
    bench.run(0.15)

    assert not any(steps_on_it(bench, 3)[met])
    assert bench.sends(met) and "incumbent" in reasons(bench, met)[0]
    assert bench.sends(other) == list(range(10)) and not reasons(bench, other)


@pytest.mark.parametrize("width", [10, 24], ids=["room elsewhere", "a full band"])
@pytest.mark.parametrize("door", ["cb", "ad"])
def test_when_a_door_opens_the_later_link_leaves_and_the_earlier_goes_on(door, width):
    bench = sharing(width)
    bench.set_path(door, 20)
    bench.run(2)

    assert bench.sends("a-b") == list(range(width)) and not reasons(bench, "a-b")
    assert not {*bench.sends("c-d")} & {*range(width + 1)}
    assert reasons(bench, "c-d") and "incumbent" not in reasons(bench, "c-d")[0]
