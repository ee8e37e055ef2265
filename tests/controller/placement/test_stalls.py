"""No order holds the loop. Work is counted in function calls, so that nothing here is timed.

A search that leaves through `consult` is not counted, and a review may go on over many ticks.
"""

import itertools

import pytest

from guardband_protocol.operator_messages import Defragment, Demand, Done
from guardband_protocol.sharing_messages import Book, Resume, Stop
from tests.support.bench import Bench
from tests.support.levels import LevelBench
from tests.support.work import counting, load, record, wide_plan

MOST_CALLS = 300_000
"""About a tenth of a second."""
GROWTH = 7
"""Of the work, for four times the links."""
PAIRS = ["ab", "cd", "ef", "gh", "ij", "kl"]


def crowded(links, channels, *, paths=False, gap=1):
    """Links of three channels, from the bottom of the band up."""
    if paths:
        across = dict.fromkeys(map("".join, itertools.combinations("".join(PAIRS), 2)), 5)
        bench = LevelBench(across | dict.fromkeys(PAIRS, 30), plan=wide_plan(channels))
    else:
        bench = Bench("".join(PAIRS), plan=wide_plan(channels))
    firsts, pairs = range(0, links * (3 + gap), 3 + gap), itertools.cycle(PAIRS)
    load(bench, [record(f"l{at}", next(pairs), range(at, at + 3)) for at in firsts])
    return bench


def batch(count, channels):
    pairs = itertools.islice(itertools.cycle(PAIRS), count)
    return [Demand(source=one, destination=other, channels=channels) for one, other in pairs]


def until(bench, condition, each_step=lambda: None):
    deadline = bench.now + 30
    while not condition():
        assert bench.now < deadline
        each_step()
        bench.run(0.25)


def give(bench, order):
    until(bench, lambda: order.id in bench.answers, lambda: bench.send("operator", order))
    answer = bench.answers[order.id]
    assert isinstance(answer, Done), answer
    return answer


def all_active(bench):
    return all(link.state == "active" for link in bench.controller.status().links)


def priority_batch(links):
    bench = crowded(links, 4 * links)
    with counting(bench) as counts:
        give(bench, Book(id="order", demands=batch(8, 7), priority=1))
    return counts


def defragment_with_paths(links):
    bench = crowded(links, 8 * links, paths=True, gap=3)
    until(bench, lambda: all_active(bench))
    with counting(bench) as counts:
        assert give(bench, Defragment(id="order")).defragmentation.moves
    return counts


def batch_with_paths(links):
    bench = crowded(links, 4 * links + 200, paths=True)
    until(bench, lambda: all_active(bench))
    with counting(bench) as counts:
        give(bench, Book(id="order", demands=batch(32, 3)))
    return counts


def resume(links):
    bench = crowded(links, 4 * links)
    give(bench, Stop(id="stop"))
    with counting(bench) as counts:
        give(bench, Resume(id="order"))
        until(bench, lambda: all_active(bench))
    return counts


def wide_bookings_expire(bookings):
    """The clock is set forward, past them all."""
    bench = Bench("ab", plan=wide_plan(1024))
    times = [{"starts_at": 100.0 + at, "ends_at": 101.0 + at} for at in range(bookings)]
    booked = {"booked": True, "keeps_claim": True, "demand": 1000, "claim": (1 << 1000) - 1}
    load(bench, [record(f"b{at}", "ab", (), **booked, **each) for at, each in enumerate(times)])
    bench.controller.epoch_s = 10_000
    with counting(bench) as counts:
        until(bench, lambda: not bench.disk.state.links)
    return counts


@pytest.mark.parametrize(
    ("scene", "size"),
    [
        (priority_batch, 256),
        (defragment_with_paths, 96),
        (batch_with_paths, 160),
        (resume, 256),
        (wide_bookings_expire, 200),
    ],
)
def test_no_call_is_long_and_the_work_grows_no_faster_than_the_testbed(scene, size):
    small, large = scene(size // 4), scene(size)

    assert max(large) < MOST_CALLS
    assert sum(large) < GROWTH * sum(small)
