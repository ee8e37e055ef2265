"""Each transmitter's flaws: intermodulation, IQ image, LO leakage and noise floor.

Each figure comes from the listener that has measured it most surely.
"""

from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

from guardband_controller.budget import emission
from guardband_controller.budget.emission import Leaks, Powers
from guardband_protocol.calibration import SHOULDER_SUBCARRIERS, Leakage, Share
from guardband_protocol.masks import guards_of
from guardband_protocol.plan import BandPlan

# What is assumed as far as measurements leave it open, and the worst that is believed. Distortion
# is that of the rated link, and a carrier counts from a signal that fills the band.
_BOUNDS_DB = {
    "distortion": (-35, -20),
    "mirror": (-35, -15),
    "carrier": (-45, -25),
    "floor": (-60, -25),
}
_BOUNDS = {flaw: (10 ** (low / 10), 10 ** (high / 10)) for flaw, (low, high) in _BOUNDS_DB.items()}
_TOLERANCE = 0.2  # of any figure, however clearly it shows
_RESIDUE = 10 ** (-60 / 10)  # of a frame's own skirts, in spectra that are in step with it
_WIDE = 4.0  # a measurement whose doubt is this many defaults weighs as much as one
_FINEST = 1e-3  # of an assumption
_NOTICEABLE = 1.25
_SURER = 0.9  # of a doubt, for a new measurement to replace the old
_AGEING_S = 600.0  # in which a doubt doubles, as flaws change with the temperature


class MeasuredFrame(NamedTuple):
    """What the controller knows of a frame that was measured. Channels are its window's."""

    channels: int
    power: float
    error_hz: float
    alone: bool
    """Whether its source sent nothing else."""
    others: Callable[[], Powers]
    """What all other links put into each channel at that listener."""


class _Estimate(NamedTuple):
    value: float
    doubt: float
    at: float = 0

    def doubt_at(self, now: float) -> float:
        return self.doubt * (1 + (now - self.at) / _AGEING_S)


class Leakages:
    def __init__(self, plan: BandPlan) -> None:
        self._plan = plan
        self._estimates: dict[str, dict[str, _Estimate]] = {}
        self._leaks: dict[str, Leaks] = {}
        self._assumed = self._believed({})
        self.version = 0

    def of(self, source: str, error_hz: float) -> Leaks:
        leaks = self._leaks.get(source, self._assumed)
        at = round(8 * error_hz / self._plan.spacing_hz) / 8
        return leaks._replace(carrier_subcarrier=at) if at else leaks

    def has_mirror(self, source: str) -> bool:
        seen = self._estimates.get(source, {}).get("mirror")
        return seen is not None and seen.value > 2 * seen.doubt

    def measure(self, source: str, leakage: Leakage, frame: MeasuredFrame, now: float) -> bool:
        """Says whether what is believed of that source has changed."""
        known = self._estimates.setdefault(source, {})

        def better(others: Powers | None) -> dict[str, _Estimate]:
            seen = self._read(leakage, frame, others, now).items()
            return {
                flaw: new
                for flaw, new in seen
                if new.value - new.doubt < _BOUNDS[flaw][1]
                and (flaw not in known or new.doubt < _SURER * known[flaw].doubt_at(now))
            }

        # Most are no better even at their face value, which is quick to tell.
        if better(None) and (
            news := better(frame.others() / 10 ** (max(leakage.level_db, -30) / 10))
        ):
            known |= news
            before, after = self._leaks.get(source, self._assumed), self._believed(known)
            if any(
                max(a, b) > _NOTICEABLE * min(a, b)
                for a, b in zip(before[:4], after[:4], strict=True)
            ):
                self._leaks[source] = after
                self.version += 1
                return True
        return False

    def forget(self, nodes: Collection[str]) -> None:
        for node in nodes:
            self._estimates.pop(node, None)
            self._leaks.pop(node, None)

    def _read(
        self, leakage: Leakage, frame: MeasuredFrame, others: Powers | None, now: float
    ) -> dict[str, _Estimate]:
        """`others` adds to the doubt, as a link that pauses in step would pass for a leak."""
        plan, mask, seen = self._plan, frame.channels, {}

        def note(flaw: str, share: Share, factor: float, doubt: float = 0) -> None:
            doubt += max(abs(share[1]), _TOLERANCE * abs(share[0]))
            seen[flaw] = _Estimate(share[0] * factor, doubt * factor, now)

        def among(where: Callable[[], Powers]) -> float:
            return 0 if others is None else float(others @ where() / (where().sum() or 1))

        if leakage.carrier:
            note("carrier", leakage.carrier, frame.power / plan.channels)
        if leakage.mirror:
            image = partial(emission.mirror, plan, mask, round(frame.error_hz / plan.spacing_hz))
            note("mirror", leakage.mirror, 1, among(image))
        if leakage.floor and frame.alone:
            note("floor", leakage.floor, frame.power, 0 if others is None else 2 * others.min())
        products, jitter = emission.shoulder(plan, mask)
        if leakage.shoulder and frame.alone and products:
            reach = -(-SHOULDER_SUBCARRIERS[-1] // plan.subcarriers_per_channel)
            beside = among(partial(emission.indicator, plan, guards_of(mask, reach, plan.channels)))
            value, doubt = leakage.shoulder
            factor = 1 / (products * frame.power**2)
            note("distortion", (value - jitter, doubt), factor, jitter + _RESIDUE + beside)
        return seen

    def _believed(self, known: dict[str, _Estimate]) -> Leaks:
        figures = {}
        for flaw, (assumed, worst) in _BOUNDS.items():
            value, doubt, _ = known.get(flaw, _Estimate(assumed, 0))
            trust = 1 / (1 + (doubt / (_WIDE * assumed)) ** 2)
            blend = trust * value + (1 - trust) * assumed
            figures[flaw] = min(max(blend, value - doubt, assumed * _FINEST), worst)
        figures["carrier"] *= self._plan.channels
        return Leaks(figures["distortion"], figures["mirror"], figures["carrier"], figures["floor"])
