from tests.support.air_bench import AirBench, rack_of


def test_a_frame_that_was_in_hand_during_a_stall_is_not_taken_for_new():
    """The controller would add its source's latest correction to it, and correct that twice."""
    bench = AirBench(rack_of({"ab": 25}))
    bench.request("ab", 6)
    bench.run(0.3)
    station = bench.nodes["b"].station
    assert station.news.heard

    for _ in range(12):  # more than a frame's blocks
        bench.now += 0.6
        bench.run(bench.medium.block_s)
        assert all(each.at < bench.now - 0.6 for each in station.news.heard)
