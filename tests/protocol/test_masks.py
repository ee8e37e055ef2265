"""Each helper against its definition, on masks from sparse to full."""

import random

import pytest

from guardband_protocol.masks import channels_of, fragments_of, map_of, mask_of, runs_of, widen


@pytest.mark.parametrize("count", [1, 50, 4096])
@pytest.mark.parametrize("share", [0, 0.01, 0.5, 1])
def test_masks_convert_both_ways(count, share):
    rng = random.Random(count)
    channels, unknown = ({c for c in range(count) if rng.random() < share} for _ in range(2))
    mask = sum(1 << channel for channel in channels)

    assert mask_of(iter(channels)) == mask
    assert channels_of(mask) == tuple(sorted(channels))
    assert runs_of(mask) == fragments_of(channels)
    assert sum(map(mask_of, runs_of(mask))) == mask
    assert [run.start for run in runs_of(mask)] == sorted(channels - {c + 1 for c in channels})
    assert map_of(mask, mask_of(unknown), count) == "".join(
        "#" if c in channels else "?" if c in unknown else "." for c in range(count)
    )


@pytest.mark.parametrize("channel", [0, 1, 20, 49])
def test_widening_reaches_just_the_guard(channel):
    for guard in range(60):
        near = tuple(c for c in range(50) if abs(c - channel) <= guard)
        assert channels_of(widen(1 << channel, guard, 50)) == near
