"""The ghosts of sources that are tuned elsewhere than the node that hears them.

An agent tells a ghost by its cause, and takes that to be centred where it is itself. Of a source in
another window it may hear the IQ image, the LO leakage or the distortion alone. So its word does
not count where those can be, unless they are known to be too faint there. The source's own nodes
still watch those channels.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple, Self

from guardband_controller.budget.emission import RATED_SHARE
from guardband_controller.calibration.leakages import Leakages
from guardband_controller.calibration.paths import Paths
from guardband_protocol.bands import Window
from guardband_protocol.masks import mask_of, widen

_FAINT = 0.25  # of the noise: 6 dB under the least that the default margin finds


class Emitter(NamedTuple):
    """One source that is on the air, and the channels that each of its ghosts can reach."""

    source: str
    center_hz: float
    drive: float
    """Its channels over those of the link that its distortion is stated for."""
    mirror: int
    carrier: int
    distortion: int
    reach: int

    @classmethod
    def of(cls, source: str, window: Window, sent: int, carrier_hz: tuple[float, float]) -> Self:
        """`carrier_hz` is between what offsets from the window's centre its carrier lies."""
        plan, count, own = window.plan, window.grid.channels, window.own(sent)
        off = math.ceil(max(map(abs, carrier_hz)) / plan.channel_hz)
        mirror = widen(window.mirror(sent), 2 * off, count)
        carrier = widen(1 << window.first + plan.channels // 2, off + 1, count)
        low, stop = (sent & -sent).bit_length() - 1, sent.bit_length()
        distortion = widen(mask_of(range(low, stop)), stop - low + off, count)
        drive = own.bit_count() / (RATED_SHARE * plan.channels)
        return cls(
            source,
            plan.center_hz,
            drive,
            mirror,
            carrier,
            distortion,
            mirror | carrier | distortion,
        )


class OtherWindows:
    def __init__(self, paths: Paths, leakages: Leakages, *, are_measured: bool) -> None:
        self._paths = paths
        self._leakages = leakages
        self._are_measured = are_measured

    def ghosts(
        self, listener: str, center_hz: float | None, emitters: Iterable[Emitter], among: int
    ) -> int:
        """Those of `among` where it may hear one. A node that scans has no centre."""
        ghosts = 0
        for each in emitters:
            if each.center_hz != center_hz:
                level = self._paths.level(each.source, listener) if self._are_measured else None
                least = _FAINT / level if level else -1
                leaks = self._leakages.of(each.source, 0)
                ghosts |= each.mirror if leaks.mirror > least else 0
                ghosts |= each.carrier if leaks.carrier > least else 0
                ghosts |= each.distortion if leaks.distortion * each.drive**2 > least else 0
        return ghosts & among
