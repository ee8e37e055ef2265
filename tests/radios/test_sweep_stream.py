import tracemalloc

import pytest

from guardband_agent.radios.sweep_stream import SweepStream
from tests.support import captures as made
from tests.support.captures import MAP

QUIET = "." * 20


@pytest.fixture
def stream():
    return SweepStream(made.LOW_HZ, made.WIDTH_HZ, 20)


def maps(stream, pieces):
    """What each piece brings, by its position."""
    surveys = enumerate(stream.feed(piece.encode()) for piece in pieces)
    return {position: survey.map for position, survey in surveys if survey}


def test_reports_each_sweep_with_its_last_row(stream):
    text = made.rtl_power(sweeps=2) + made.rtl_power(sweeps=1, band_map=QUIET)
    assert maps(stream, text.splitlines(True)) == {7: MAP, 15: MAP, 23: QUIET}


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_bytes_cut_anywhere_among_chatter(stream, size):
    text = "Found 1 device(s):\n" + made.rtl_power().replace("\n", "\r\nError: dropped samples.\n")
    pieces = [text[at : at + size] for at in range(0, len(text), size)]
    assert list(maps(stream, pieces).values()) == [MAP] * 3


def test_joining_in_the_middle_of_a_sweep(stream):
    found = maps(stream, made.rtl_power(sweeps=4)[1500:].splitlines(True))
    assert list(found.values())[-3:] == [MAP] * 3
    assert list(found)[-3:] == [13, 21, 29]


def test_a_lost_hop_is_unknown_and_does_not_upset_later_sweeps(stream):
    rows = made.rtl_power(sweeps=4).splitlines(True)
    del rows[15]
    assert list(maps(stream, rows).values()) == [MAP, MAP[:17] + "???", MAP, MAP]


def test_channels_beyond_the_sweep_are_unknown():
    found = maps(SweepStream(made.LOW_HZ, made.WIDTH_HZ, 22), made.rtl_power().splitlines(True))
    assert list(found.values()) == [MAP + "??"] * 3


def test_averages_noisy_sweeps_and_then_forgets_them(stream):
    text = made.hackrf_csv(40, snr_db=4) + made.hackrf_csv(40, seed=1, band_map=QUIET)
    found = list(maps(stream, text.splitlines(True)).values())
    assert len(found) == 80
    assert set(found[30:40]) == {MAP}
    assert set(found[70:]) == {QUIET}
    assert all(
        state == "."
        for each in found
        for state, truth in zip(each, MAP, strict=True)
        if truth == "."
    )


def test_memory_is_bounded_without_a_line_ending(stream):
    junk = bytes(1 << 20)
    tracemalloc.start()
    try:
        assert not any(stream.feed(junk) for _ in range(60))
        assert tracemalloc.get_traced_memory()[1] < 20 << 20
    finally:
        tracemalloc.stop()
    assert stream.feed(b"\n" + made.rtl_power().encode()).map == MAP


def test_a_signal_over_most_of_a_sweep_is_busy_and_puts_the_floor_in_doubt(stream):
    levels = [-60] * 16 + [-45] * 304
    verdict = stream.feed(made.csv_row("4e8, 4.2e8, 62500, 1e6", levels).encode())
    assert (verdict.map, verdict.floor_is_uncertain) == ("." + "#" * 19, True)
