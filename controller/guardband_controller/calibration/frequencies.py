"""Each node's carrier frequency offset (CFO): its error, its correction, and what stays uncertain.

A node's *uncertainty* is the number of channels by which its signal can lie beside its mask, on the
testbed's frequency. It keeps that much more distance. It is 0 once the node is measured and
corrected, and for a node that the testbed cannot correct, whose frequency is its operator's care.

An error grows with the frequency. So in a band that tunes, all are kept as they would be at its
top, and scaled to each node's window on the way in and out.
"""

import math
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import lru_cache, partial
from math import inf

from guardband_controller.calibration.sync_groups import DRIFT_PPM_PER_S, Member, Offset, SyncGroups
from guardband_controller.config import TRANSIT_S, ControllerConfig
from guardband_protocol.bands import BandGrid
from guardband_protocol.calibration import (
    FAR_SUBCARRIERS,
    MAX_AGE_S,
    STEADY_SUBCARRIERS,
    Correction,
    Crystal,
)
from guardband_protocol.units import format_quantity

CHEAP_CRYSTAL_PPM = 30.0

_TOLERATED = 1 / 8  # of a channel: what sensing and the guard put up with
_SHORTEST_HORIZON_S = 10.0
_OFFSETS_KEPT = 8  # by each listener
_TOLD_KEPT = 8
_RESENSING_S = 1.0


@dataclass(eq=False)
class _Radio(Member):
    crystal: Crystal | None = None
    new_since: float = -inf
    scale: float = 1.0
    """From the band's figures to those in its window."""
    applied_hz: float = 0.0
    told: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=_TOLD_KEPT))
    """When it was sent its latest corrections, and what they were; latest first."""
    steady_from: float = -inf
    """Since when its signal has had much the same correction."""
    uncertainty: int = 0
    lag: int = 0
    """More channels of uncertainty, until it has taken its latest correction."""
    announced: object = None
    """What others last learned of it, through `changed`."""
    warning: str | None = None


class Frequencies:
    def __init__(
        self, config: ControllerConfig, grid: BandGrid, new_token: Callable[[], str]
    ) -> None:
        top = {"center_hz": grid.high_hz} if grid.tunes else {}
        self._plan = plan = grid.plan.model_copy(update=top)
        self._lease_s = config.lease_s
        self._tolerated_hz = _TOLERATED * plan.channel_hz
        room_hz = (plan.sample_rate_hz - plan.channels * plan.channel_hz) / 2
        self._most_correction_hz = max(room_hz, self._tolerated_hz)
        self._steady_hz = STEADY_SUBCARRIERS * plan.spacing_hz
        self._creep_hz_per_s = self._steady_hz / 2 / config.heartbeat_s
        lasts_s = self._tolerated_hz / max(self.hertz(DRIFT_PPM_PER_S), 1e-3) - config.lease_s
        self._groups = SyncGroups(plan, max(lasts_s, _SHORTEST_HORIZON_S), new_token)
        self._radios: dict[str, _Radio] = {}
        self._fitted_at = self._jumped_at = -inf
        self.drifts = False
        """Whether any node has a crystal to follow."""
        self.in_doubt: dict[str, int] = {}
        """The nodes that have an uncertainty. Between all others, every separation is 0."""
        self._most_uncertainty: int | None = 0
        self.changed: dict[str, None] = {}
        """Nodes whose uncertainty, group or carrier has changed. The caller empties it."""

    @property
    def most_uncertainty(self) -> int:
        if self._most_uncertainty is None:
            self._most_uncertainty = max(self.in_doubt.values(), default=0)
        return self._most_uncertainty

    def hertz(self, ppm: float) -> float:
        return ppm * 1e-6 * self._plan.center_hz

    def hear_correction(
        self,
        node: str,
        crystal: Crystal | None,
        applied: Correction | None,
        now: float,
        center_hz: float,
    ) -> int:
        """Takes a heartbeat's word. Returns by how many channels the node's view has just moved."""
        radio = self._radios.get(node)
        if crystal is None or applied is None:
            return 0
        if (scale := self._scale(center_hz)) != 1:
            applied = applied.model_copy(update={"hz": applied.hz / scale})
        radio = radio or self._meet(node, crystal, applied, now)
        radio.scale = scale
        moved_hz, radio.applied_hz = abs(applied.hz - radio.applied_hz), applied.hz
        if self._lag_hz(radio) > self._steady_hz:
            radio.steady_from = inf  # it may take its correction at any moment, or never
        elif moved_hz > self._steady_hz or radio.steady_from == inf:
            radio.steady_from = now + TRANSIT_S
        if moved_hz or not (radio.announced and radio.group is self._groups.main is not None):
            self._update_uncertainty(node, radio, now)  # outside the main group it grows with time
        far = moved_hz > FAR_SUBCARRIERS * self._plan.spacing_hz
        return math.ceil(moved_hz / self._plan.channel_hz) if far else 0

    def retune(self, node: str, center_hz: float) -> None:
        if radio := self._radios.get(node):
            radio.scale = self._scale(center_hz)

    def forget(self, nodes: Collection[str]) -> None:
        if gone := {node for node in nodes if self._radios.pop(node, None)}:
            self.in_doubt = {node: by for node, by in self.in_doubt.items() if node not in gone}
            self._most_uncertainty = None
            for radio in self._radios.values():
                for source in gone.intersection(radio.offsets):
                    del radio.offsets[source]

    def measure(
        self, source: str, listener: str, offset_hz: float, sent_hz: float, at: float
    ) -> None:
        """Takes how far off a signal came in, which was sent at the frequency `sent_hz`."""
        if source not in self._radios:
            self._radios[source] = _Radio(self.hertz(CHEAP_CRYSTAL_PPM), correctable=False)
        sender, hearer, center_hz = (
            self._radios[source],
            self._radios[listener],
            self._plan.center_hz,
        )
        apart_hz = offset_hz + sender.scale * next(
            (hz for sent, hz in sender.told if sent <= at), sender.applied_hz
        )
        if center_hz > self._plan.sample_rate_hz:  # the same crystals clock the samples
            apart_hz *= center_hz / sent_hz
        hearer.offsets.pop(source, None)
        hearer.offsets[source] = Offset(apart_hz, at)
        if len(hearer.offsets) > _OFFSETS_KEPT:
            del hearer.offsets[next(iter(hearer.offsets))]
        for radio in (sender, hearer):
            radio.measured_at = max(radio.measured_at, at)

    def refit(self, now: float, *, on_air: bool) -> list[str]:
        """Returns the nodes whose corrections have jumped."""
        before = {node: radio.error_hz for node, radio in self._radios.items()}
        creep_hz = self._creep_hz_per_s * min(now - self._fitted_at, self._lease_s)
        self._groups.refit(self._radios, now, creep_hz if on_air else inf)
        self._fitted_at = now
        self.drifts = any(radio.crystal and not radio.locked for radio in self._radios.values())
        jumped = []
        for node, radio in self._radios.items():
            if radio.correctable and abs(radio.error_hz - before[node]) > self._steady_hz:
                radio.steady_from, self._jumped_at = inf, now
                jumped.append(node)
            self._update_uncertainty(node, radio, now)
            # Its figures would change with every fit, so the first wording stands.
            warning = self._warning(radio)
            radio.warning = warning and (radio.warning or warning)
        return jumped

    def tell(self, node: str, now: float, *, may_jump: bool) -> Correction:
        """The correction to send it now."""
        radio = self._radios[node]
        if not may_jump:
            return Correction(
                hz=radio.scale * (radio.told[0][1] if radio.told else radio.applied_hz)
            )
        radio.told.appendleft((now, radio.error_hz))
        tied_at = now if radio.locked and radio.group is self._groups.main else None
        age_s = now - (self._groups.tied_at(radio) if tied_at is None else tied_at)
        if age_s > MAX_AGE_S:
            return Correction(hz=radio.scale * radio.error_hz)
        return _correction(radio.scale * radio.error_hz, self._groups.token, max(0, age_s))

    def error_hz(self, node: str) -> float | None:
        radio = self._radios.get(node)
        return radio.scale * radio.error_hz if radio and radio.group else None

    def correction_hz(self, node: str) -> float:
        return radio.scale * radio.applied_hz if (radio := self._radios.get(node)) else 0

    def warning(self, node: str) -> str | None:
        return radio.warning if (radio := self._radios.get(node)) else None

    def new_since(self, node: str) -> float:
        """When its radio joined, unless it brought a correction along."""
        return self._radios[node].new_since

    def steady_from(self, node: str) -> float:
        return radio.steady_from if (radio := self._radios.get(node)) else -inf

    def is_corrected(self, node: str) -> bool:
        """Whether it has taken its latest correction."""
        return self._lag_hz(self._radios[node]) <= self._steady_hz

    def is_settling(self, now: float) -> bool:
        """Whether some node is about to sense the band anew, in its right place."""
        far_hz = FAR_SUBCARRIERS * self._plan.spacing_hz
        return now < self._jumped_at + _RESENSING_S and any(
            self._lag_hz(radio) > far_hz for radio in self._radios.values()
        )

    def uncertainty_channels(self, node: str | None, *, once_corrected: bool = False) -> int:
        if node not in self.in_doubt:
            return 0
        return self._radios[node].uncertainty if once_corrected else self.in_doubt[node]

    def true_doubt_hz(self, node: str, *, at_worst: bool = False) -> float:
        """How far its signal can lie from the true frequency, and not only from the testbed's.

        `at_worst` trusts no other node's crystal, and so holds whoever comes and goes.
        """
        if (radio := self._radios.get(node)) is None:
            return self.hertz(CHEAP_CRYSTAL_PPM)
        corrections = (radio.applied_hz, radio.error_hz) if radio.correctable else (0,)
        alone_hz = radio.tolerance_hz + max(map(abs, corrections))
        if at_worst or radio.group is None:
            return alone_hz
        uncorrected_hz = self._lag_hz(radio) if radio.correctable else abs(radio.error_hz)
        return min(alone_hz, radio.group.doubt_hz + uncorrected_hz)

    def is_due_to_jump(self, node: str | None) -> bool:
        """Whether its next correction takes its signal out of its channels."""
        return node in self.in_doubt and self._radios[node].lag > 0

    def separation_channels(
        self, first: str | None, second: str | None, *, once_corrected: bool = False
    ) -> int:
        """How many channels, beyond the guard, must lie between the signals of two nodes."""
        if first == second or not (first in self.in_doubt or second in self.in_doubt):
            return 0
        channels = self.uncertainty_channels(first, once_corrected=once_corrected)
        channels += self.uncertainty_channels(second, once_corrected=once_corrected)
        if first and second and self.agree(first, second):
            channels -= self._radios[first].uncertainty + self._radios[second].uncertainty
        return channels

    def agree(self, first: str, second: str) -> bool:
        one, other = self._radios.get(first), self._radios.get(second)
        return bool(one and other and one.group and one.group is other.group)

    def lo_leakage_hz(self, node: str) -> tuple[float, float]:
        """Between what offsets from its window's centre its carrier leaks: no mixer moves that."""
        radio, spacing_hz = self._radios.get(node), self._plan.spacing_hz
        at_hz = round(radio.scale * radio.error_hz / spacing_hz) * spacing_hz if radio else 0
        within_hz = self._tolerated_hz + (radio.uncertainty if radio else 0) * self._plan.channel_hz
        return at_hz - within_hz, at_hz + within_hz

    def _meet(self, node: str, crystal: Crystal, applied: Correction, now: float) -> _Radio:
        ppm = CHEAP_CRYSTAL_PPM if crystal.tolerance_ppm is None else crystal.tolerance_ppm
        radio = _Radio(self.hertz(ppm), ppm == 0, crystal=crystal)
        radio.new_since = -inf if applied.frame else now
        radio.applied_hz, radio.steady_from = applied.hz, now + TRANSIT_S
        locked = (each for each in self._radios.values() if each.locked)
        if radio.locked and (fellow := next(locked, None)):
            radio.group, radio.error_hz = fellow.group, fellow.error_hz
        elif radio.locked or applied.frame or applied.hz:
            self._groups.adopt(radio, applied.frame, applied.hz, now - applied.age_s)
        self._radios[node] = radio
        return radio

    def _scale(self, center_hz: float) -> float:
        return center_hz / self._plan.center_hz if center_hz else 1

    def _lag_hz(self, radio: _Radio) -> float:
        return abs(radio.error_hz - radio.applied_hz) if radio.correctable else 0

    def _update_uncertainty(self, node: str, radio: _Radio, now: float) -> None:
        if radio.group is self._groups.main is not None and radio.error_hz == radio.applied_hz:
            radio.uncertainty = radio.lag = 0  # the usual case, and far quicker
        elif radio.correctable:
            # A lease that is given now must be safe until it ends.
            doubt_hz = self._groups.doubt_hz(radio, now + self._lease_s)
            radio.uncertainty = self._channels(doubt_hz)
            # Uncertainty cancels within a sync group, but a correction that is not made does not.
            lag_hz = self._lag_hz(radio)
            beyond = self._channels(doubt_hz + lag_hz) - radio.uncertainty
            radio.lag = max(beyond, self._channels(lag_hz))
        subcarrier = round(radio.error_hz / self._plan.spacing_hz)
        if (news := (radio.uncertainty, radio.lag, radio.group, subcarrier)) != radio.announced:
            radio.announced, self.changed[node], self._most_uncertainty = news, None, None
            if radio.uncertainty or radio.lag:
                self.in_doubt[node] = radio.uncertainty + radio.lag
            else:
                self.in_doubt.pop(node, None)

    def _channels(self, doubt_hz: float) -> int:
        beyond = max(0, doubt_hz - self._tolerated_hz) / self._plan.channel_hz
        return min(math.ceil(beyond), self._plan.channels)

    def _warning(self, radio: _Radio) -> str | None:
        off = partial(format_quantity, abs(radio.error_hz), "Hz", digits=3)
        if radio.correctable and abs(radio.error_hz) > self._most_correction_hz:
            return (
                f"Its carrier is {off()} off, which puts the outer channels beyond its samples; "
                "trim it in the radio's driver, or give the radio a reference clock."
            )
        if radio.out_of_tolerance and radio.correctable and not radio.locked:
            ppm = radio.tolerance_hz / max(self.hertz(1), 1e-9)
            return (
                f"Its carrier is {off()} off the testbed's, more than {ppm:g} ppm explains. "
                "That is corrected, but its first sounding may stray; "
                "raise tolerance_ppm in its config."
            )
        fellows_hz = [
            abs(offset.hz)
            for source, offset in radio.offsets.items()
            if radio.locked and self._radios[source].locked
        ]
        if min(fellows_hz, default=0) > 5 * self._steady_hz:
            apart = format_quantity(min(fellows_hz), "Hz", digits=3)
            return (
                f"It hears nodes on the shared reference {apart} "
                "off, so one of them is not locked to it; check the cables, or tolerance_ppm."
            )
        return None


@lru_cache(maxsize=1)
def _correction(hz: float, token: str | None, age_s: float) -> Correction:
    """All nodes on a shared reference get the same."""
    return Correction(hz=hz, frame=token, age_s=age_s)
