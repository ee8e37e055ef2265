"""A source that broke a frame off may be back in the slot that was to be its pause."""

import numpy as np
import pytest

from guardband_agent.sensing.live.quiet_periods import without_restarts


@pytest.mark.parametrize(
    ("around_the_pause", "still_counts"),
    [
        ([1, 1, 250, 250], False),
        ([1, 1, 90, 250], False),
        ([250, 30, 30, 250], True),
        ([1, 1, 90, 90], True),
    ],
    ids=["back before it", "back within it", "a signal in the pause", "a burst after a silence"],
)
def test_only_the_links_own_return_is_excused(around_the_pause, still_counts):
    whole = np.full((20, 3), 250, np.float32)
    whole[8:12] = np.array(around_the_pause)[:, None]
    in_quiet = np.zeros(whole.shape, bool)
    in_quiet[10] = True

    assert without_restarts(in_quiet, whole, np.ones(3))[10].tolist() == [still_counts] * 3
