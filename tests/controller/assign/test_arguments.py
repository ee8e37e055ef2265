"""What `assign` accepts, and what it says when it cannot help."""

import subprocess
import sys

import numpy as np
import pytest

from guardband import BadInput, Infeasible, assign

MAP = "..#.......#...."


@pytest.mark.parametrize(
    ("band_map", "demand", "options", "message"),
    [
        ("", 1, {}, "one character a channel"),
        (None, 1, {}, "must be text"),
        ("..x.", 1, {}, "'x' at channel 2"),
        ("0101", 1, {}, "'0' at channel 0"),
        ("..…", 1, {}, "'…' at channel 2"),
        (".\ud800", 1, {}, "at channel 1"),
        ("..\x1b[2J", 1, {}, r"'\\x1b' at channel 2"),
        ("." * 65_537, 1, {}, "65,537 channels and the limit is 65,536"),
        (MAP, 0, {}, "from 1 to 15"),
        (MAP, 16, {}, "from 1 to 15"),
        (MAP, 2.5, {}, "whole number"),
        (MAP, True, {}, "whole number"),
        (MAP, 1, {"guard": 0}, "guard"),
        (MAP, 1, {"guard": 10**9}, "guard"),
        (MAP, 1, {"max_fragments": 0}, "fragment limit"),
        (MAP, 1, {"epsilon": 0}, "Epsilon"),
        (MAP, 1, {"epsilon": float("nan")}, "Epsilon"),
        (MAP, 1, {"algorithm": "best"}, "exact, approx, greedy, fewest-blocks"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_bad_input(band_map, demand, options, message):
    with pytest.raises(BadInput, match=message):
        assign(band_map, demand, **options)


def test_no_room_says_how_many_channels_are_idle():
    with pytest.raises(Infeasible, match="No room for 10 channels: 9 channels are idle"):
        assign(MAP, 10)


def test_no_room_names_the_fragment_limit_only_when_that_is_the_cause():
    with pytest.raises(Infeasible, match=r"9 channels are idle, but the fragment limit .* most 5"):
        assign(MAP, 6, max_fragments=1)
    with pytest.raises(Infeasible, match=r"idle; ask for fewer"):
        assign(MAP, 10, max_fragments=1)


def test_unknown_counts_as_busy():
    assert assign(MAP.replace("#", "?"), 7) == assign(MAP, 7)


def test_numpy_numbers_give_plain_ones():
    link = assign(MAP, np.int64(7), guard=np.uint8(1), max_fragments=np.int32(2))
    assert repr(link) == repr(assign(MAP, 7))


def test_assigning_does_not_load_numpy():
    code = "import sys, guardband; guardband.assign('...', 2); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=60).returncode == 0
