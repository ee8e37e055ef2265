from guardband_protocol.operator_messages import Demand
from guardband_protocol.sharing_messages import Book
from tests.support.tuning import TuningBench
from tests.support.work import load, record


def test_a_batch_is_granted_that_needs_a_link_gone_whose_channels_it_does_not_take():
    """Links in doubt are placed in turn. Unless 20 is free, the first spoils the second's room."""
    bench = TuningBench({}, sounding=False, plan={"channels": 24})
    for name in "abcdef":
        bench.plug(name, 0, tolerance_ppm=20, correctable=name in "ac")
    bench.deaf = {frozenset((one, other)) for one in "ac" for other in "abcdef"}
    bench.run(1)
    load(bench, [record(f"l{at[0]}", "ef", at) for at in ([5], [11, 12], [20])])
    demands = [
        Demand(source="a", destination="b", channels=4),
        Demand(source="c", destination="d", channels=4, max_fragments=1),
    ]

    assert bench.order(Book, demands=demands, priority=1)
    assert [note.subject for note in bench.story("suspended")] == ["l20"]


def test_what_was_displaced_stays_away_however_often_the_order_is_repeated():
    """What a reservation has left is watched for a while. The batch is placed anew meanwhile."""
    bench = TuningBench({}, sounding=False, reuse=False, plan={"channels": 20})
    bench.plug("a", 0, tolerance_ppm=90)
    bench.plug("b", 0, tolerance_ppm=20)
    bench.deaf = {frozenset("ab")}
    bench.run(1)
    load(bench, [record("cell", ("", ""), [7, 8], claim=0b11 << 7, keeps_claim=True)])
    demands = [
        Demand(source="b", destination="a", channels=4),
        Demand(source="a", destination="b", channels=3, max_fragments=1),
    ]

    assert bench.order(Book, demands=demands, priority=1)
    assert [note.subject for note in bench.story("suspended")] == ["cell"]
