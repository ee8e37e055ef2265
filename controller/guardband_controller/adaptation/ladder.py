"""From a destination's SNR to a link's scheme (MCS), and from a rate to its channels.

Power control owes a link of the mcs `auto` only what its channels and its rate demand, whatever
scheme it is sending. So a scheme never moves a power. And it leaves each link 3 dB over what it is
owed, which is more than the margin at which one is widened. So a power never widens a link.
"""

from dataclasses import dataclass, replace
from math import inf

from guardband_controller.specs import LinkSpec, slowest_scheme
from guardband_protocol.calibration import Reception
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import (
    DEFAULT_MCS,
    LADDER,
    Mcs,
    channels_for_rate,
    check_mcs,
    net_rate_bps,
)

AMPLE_DB = 3.0
"""The margin that a link is sized for."""
SCANT_DB = 1.5
"""The margin below which it is widened."""

_PATIENCE_S, _MOST_PATIENCE_S = 2.0, 128.0
_REGRET_S = 10.0  # a link that must be widened this soon should not have been narrowed


def fastest_within(snr_db: float) -> Mcs:
    return next((mcs for mcs in reversed(LADDER) if mcs.needed_snr_db <= snr_db), LADDER[0])


def scheme_to_send(
    plan: BandPlan, reception: Reception, unseen_db: float, held_bps: float | None, channels: int
) -> Mcs:
    """`unseen_db` is how far it has been turned down since. A held rate takes no needless risk."""
    snr_db = reception.snr_db - unseen_db
    limits = [next((mcs for mcs in LADDER if mcs.name == reception.mcs), fastest_within(snr_db))]
    if unseen_db:
        limits.append(fastest_within(snr_db))
    if held_bps:
        safe, needed = fastest_within(snr_db - AMPLE_DB), slowest_scheme(plan, held_bps, channels)
        limits.append(max(safe, needed, key=LADDER.index))
    return min(limits, key=LADDER.index)


def channels_at(plan: BandPlan, rate_bps: float, snr_db: float) -> int:
    """The whole band, if even that is too little."""
    mcs = fastest_within(snr_db).name
    return channels_for_rate(plan, min(rate_bps, net_rate_bps(plan, plan.channels, mcs)), mcs)


def first_width(plan: BandPlan, rate_bps: float, snr_db: float | None) -> int:
    """Raises `BadInput` for a rate that no path could give."""
    channels_for_rate(plan, rate_bps, LADDER[-1].name)
    usable_db = check_mcs(DEFAULT_MCS).needed_snr_db if snr_db is None else snr_db - AMPLE_DB
    return channels_at(plan, rate_bps, usable_db)


def widened(plan: BandPlan, spec: LinkSpec) -> LinkSpec:
    """A held rate on the channels that the next slower scheme needs. Others stay as they are."""
    if not spec.held_bps:
        return spec
    slower = LADDER[max(0, LADDER.index(spec.owed_scheme(plan)) - 1)]
    return replace(spec, demand=channels_at(plan, spec.held_bps, slower.needed_snr_db))


@dataclass
class Width:
    """Widens at once, and narrows after a wait, which doubles each time that was a mistake."""

    _patience_s: float = _PATIENCE_S
    _spare_since: float = inf
    _most_needed: int = 0
    _narrowed_at: float = -inf

    def wanted(
        self, plan: BandPlan, rate_bps: float, channels: int, snr_db: float, now: float
    ) -> int:
        ample = channels_at(plan, rate_bps, snr_db - AMPLE_DB)
        if ample >= channels:
            self._spare_since = inf
            return ample if channels_at(plan, rate_bps, snr_db - SCANT_DB) > channels else channels
        if self._spare_since == inf:
            self._spare_since, self._most_needed = now, ample
        self._most_needed = max(self._most_needed, ample)
        if now < self._spare_since + self._patience_s:
            return channels
        return self._most_needed

    def note(self, before: int, after: int, now: float) -> None:
        """After each attempt to follow `wanted`."""
        self._spare_since = inf
        if after < before:
            self._narrowed_at = now
        elif after > before and self._narrowed_at > -inf:
            regretted = now < self._narrowed_at + _REGRET_S
            longer_s = min(2 * self._patience_s, _MOST_PATIENCE_S)
            self._patience_s, self._narrowed_at = longer_s if regretted else _PATIENCE_S, -inf
