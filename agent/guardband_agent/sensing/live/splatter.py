"""What the receiver's own lines spread over their channels, in a slot in which they jump.

Its DC jumps when the gain steps, and when the node's own LO leakage switches. Its spurs jump with
the gain too. Their own bins are left out, but a jump reaches beyond those.
"""

import numpy as np

from guardband_agent.sensing.live.common_mode import Rises
from guardband_agent.sensing.live.spectrogram import Flags, Levels, Powers
from guardband_agent.sensing.tuning.radios import LINE_SPLATTER_SHARE

_REACH = 2  # to the nearest slots that one does not overlap


def splatter_of(line_power: Powers) -> Powers:
    earlier, later = _around(line_power)
    return np.asarray(LINE_SPLATTER_SHARE * np.abs(later - earlier))


class OwnSplatter:
    def __init__(self) -> None:
        self._before: tuple[Powers, Powers] | None = None

    def estimate(
        self,
        whole: Powers,
        dc: Powers,
        floor: Levels,
        near_dc: Flags,
        spurs: Levels,
        rises: Rises | None,
    ) -> Powers | None:
        """Takes a report's slots as they came, and the spurs over each channel's floor. The floor
        and the result are at the gain of the report's end. None if nothing can have jumped."""
        last_whole, last_dc = self._before or (whole[:_REACH], dc[:_REACH])
        self._before, dc = (whole[-_REACH:], dc[-_REACH:]), np.concatenate([last_dc, dc])
        if rises is None and dc.max() < floor.min():
            return None
        splatter, of_dc = np.zeros_like(whole), splatter_of(dc)[_REACH:]
        beside = np.maximum(*_around(np.concatenate([last_whole, whole])[:, near_dc]))[_REACH:]
        # A jump that is less than the power beside it is only the swing of a signal there.
        splatter[:, near_dc] = of_dc * (of_dc > LINE_SPLATTER_SHARE * beside)
        if rises is None:
            return splatter
        splatter += splatter_of(rises.likely_gain) * (spurs * floor).astype("f4")
        return splatter * rises.scale


def _around(slots: Powers) -> tuple[Powers, Powers]:
    padded = slots.take(np.arange(-_REACH, len(slots) + _REACH), axis=0, mode="clip")
    return padded[: -2 * _REACH], padded[2 * _REACH :]
