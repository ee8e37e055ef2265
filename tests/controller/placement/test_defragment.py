import itertools
import random
from contextlib import suppress

import pytest

from guardband import BadInput, Infeasible, assign_batch
from guardband_protocol.operator_messages import Block, Defragment, Demand, Release, Request
from guardband_protocol.sharing_messages import Book, Reserve
from tests.support.bench import Bench
from tests.support.levels import LevelBench


def holes(bench, *widths):
    """Links of these widths side by side, less every second one."""
    for number, width in enumerate(widths):
        bench.request("a", "b", width, name=f"l{number}", max_fragments=1)
    for number in range(1, len(widths), 2):
        bench.order(Release, link=f"l{number}")
    return bench


def layout(bench):
    return {link.name: link.channels for link in bench.controller.status().links}


def ask(bench, kind, **fields):
    """Repeats the order, as a client does."""
    return next(filter(None, (bench.order(kind, id="order", **fields) for _ in range(20))))


def test_one_move_is_enough_where_a_link_fits_a_hole():
    bench = holes(Bench(plan={"channels": 30}), 4, 3, 4, 5, 3)
    before = layout(bench)

    planned = bench.order(Defragment, dry_run=True).defragmentation
    assert layout(bench) == before
    done = bench.order(Defragment, by="ann").defragmentation

    assert done == planned
    assert [(move.link, move.after) for move in done.moves] == [("l4", [5, 6, 7])]
    assert (done.guards_before, done.guards_after) == (5, 3)
    assert (done.longest_block_before, done.longest_block_after) == (6, 16)
    assert bench.nodes["a"].sends(bench.now) == before | {"l4": [5, 6, 7]}
    assert [note.by for note in bench.notes if note.kind == "moved"] == ["ann"]
    assert bench.order(Defragment).defragmentation.moves == []


def test_a_reservation_stays_where_it_is():
    bench = Bench(plan={"channels": 30})
    bench.request("a", "b", 4, name="gone")
    held = bench.order(Reserve, width=1e5).reservations[0]
    bench.order(Release, link="gone")

    assert bench.order(Defragment).defragmentation.moves == []
    assert bench.controller.status().reservations[0].channels == held.channels


def test_make_room_moves_the_fewest_links_that_let_a_request_in():
    bench = holes(Bench(plan={"channels": 20}), 3, 3, 3, 3, 3)
    demands = [Demand(source="c", destination="d", channels=7, max_fragments=1)]
    with pytest.raises(Infeasible):
        bench.order(Request, demands=demands)

    assert ask(bench, Book, demands=demands, make_room=True).links[0].state == "active"
    assert bench.controller.status().totals.moves == 1


def test_make_room_moves_nothing_in_vain():
    bench = holes(Bench(plan={"channels": 20}), 3, 3, 3, 3, 3)
    demands = [Demand(source="c", destination="d", channels=9)]

    with pytest.raises(Infeasible):
        ask(bench, Book, demands=demands, make_room=True)
    with pytest.raises(BadInput, match="moves no running link"):
        bench.order(Book, demands=demands, make_room=True, at=1e3)
    assert bench.controller.status().totals.moves == 0


def test_it_keeps_the_distance_that_a_budget_needs():
    bench = LevelBench({"ab": 14, "cb": 68, "cd": 30})
    bench.request("a", "b", 4)
    bench.request("c", "d", 4, power="fixed")
    assert min(layout(bench)["c-d"]) > 5

    bench.order(Defragment)

    assert bench.link("a-b").budget.margin_db >= 2.9


def churn(seed, orders):
    """Returns the guards before, after, and of a fresh joint assignment; then moves and links."""
    rng, bench = random.Random(seed), Bench("ab", plan={"channels": 50})
    bench.order(Block, channels=rng.sample(range(50), seed % 4 + 1), blocked=True)
    names = (f"l{number}" for number in itertools.count())
    for _ in range(orders):
        if (held := layout(bench)) and rng.random() < 0.35:
            bench.send("operator", Release(id=next(names), link=rng.choice(sorted(held))))
        else:
            demand = Demand(
                source="a", destination="b", channels=rng.randint(1, 6), name=next(names)
            )
            with suppress(Infeasible):
                bench.send("operator", Request(id=next(names), demands=[demand]))
        bench.run(0.15)
    for name in rng.sample(sorted(layout(bench)), 2):
        bench.order(Release, link=name)
    outcome = bench.order(Defragment).defragmentation
    status = bench.controller.status()
    assert {link.state for link in status.links} == {"active"}
    data = sum(link.demand for link in status.links)
    assert round(data / status.efficiency) - data == outcome.guards_after
    fresh = len(assign_batch(status.map, [link.demand for link in status.links]).new_guards)
    return outcome.guards_before, outcome.guards_after, fresh, len(outcome.moves), len(status.links)


@pytest.mark.parametrize("seed", range(3))
def test_after_1000_orders_it_does_as_well_as_a_fresh_assignment(seed):
    before, after, fresh, _, _ = churn(seed, 1000)
    assert after <= fresh < before
