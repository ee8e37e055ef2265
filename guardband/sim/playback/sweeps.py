"""A sweep file as an incumbent: band-limited noise, at the levels of one sweep after another."""

import math
from collections.abc import Container, Generator, Sequence
from contextlib import closing
from itertools import pairwise

import numpy as np

from guardband.sim.playback.tape import Capture
from guardband.sim.scenario import IncumbentSpec, Stretch
from guardband.sim.synthetic import ShapedNoise
from guardband.sim.timebase import Step
from guardband_agent.dsp.samples import Iq
from guardband_agent.dsp.spectra import Spectra
from guardband_agent.sensing.survey.accumulator import Accumulator
from guardband_agent.sensing.survey.channels import Channels
from guardband_agent.sensing.survey.result import Verdict
from guardband_agent.sensing.survey.sweeps import Sweeps
from guardband_agent.sensing.threshold import BusyRule
from guardband_agent.sensing.tuning.verdicts import DEFAULT_MARGIN_DB
from guardband_protocol.bands import BandGrid
from guardband_protocol.masks import fragments_of
from guardband_protocol.plan import BandPlan

_UNTIMED_S = 1.0  # from sweep to sweep, where the file does not say
_SHORTEST_S = 0.2  # between two changes, as each costs a verdict and new noise in every window
_MOST_CHANNELS = 16_384
_DAY_S = 86_400

Sweep = tuple[float, list[Spectra]]
"""When it began, counted from the first, and its hops."""


class SweepLevels:
    """What a sweep file shows over time."""

    def __init__(self, spec: IncumbentSpec, capture: Capture, grids: Sequence[BandGrid]) -> None:
        for key in ("snr_db", "center_hz", "sample_rate_hz"):
            if getattr(spec, key) is not None:
                raise capture.error(f"a sweep has its own levels and frequencies; leave out {key}")
        self._spec, self._capture = spec, capture
        totals = Accumulator(lambda _: None)
        with closing(_sweeps_in(capture)) as sweeps:
            for _, (_, hops) in zip(range(2), sweeps, strict=False):  # the first may be cut
                for hop in hops:
                    totals.add(hop)
        self.edges_hz = totals.band_hz
        self._channels = _channels_for(totals, grids)

    def changes(self) -> Generator[tuple[float, list[Stretch]], None, None]:
        """Each with its time in the scenario. Before its start, it shows its first sweep."""
        judge = Sweeps(self._channels, BusyRule(DEFAULT_MARGIN_DB, None))
        changed_s, stretches = -math.inf, list[Stretch]()
        with closing(self._play()) as sweeps:
            for at_s, hops in sweeps:
                for hop in hops:
                    judge.add(hop)
                if not hops:
                    yield self._spec.start_s + at_s, []
                elif at_s >= changed_s + _SHORTEST_S:
                    stretches = _stretches_of(verdict) if (verdict := judge.news()) else stretches
                    yield (
                        self._spec.start_s + at_s if changed_s > -math.inf else changed_s,
                        stretches,
                    )
                    changed_s = at_s

    def _play(self) -> Generator[Sweep, None, None]:
        """The last sweep lasts as long as the one before. One without hops is the end."""
        offset_s = 0.0
        while True:
            last_s, lasts_s = 0.0, math.inf
            with closing(_sweeps_in(self._capture)) as sweeps:
                for at_s, hops in sweeps:
                    last_s, lasts_s = at_s, at_s - last_s or lasts_s
                    yield offset_s + at_s, hops
            if lasts_s == math.inf:  # a single sweep has no time, and stays
                return
            offset_s += max(last_s + lasts_s, _SHORTEST_S)
            if not self._spec.loop:
                yield offset_s, []
                return


class SweepReplay:
    def __init__(self, levels: SweepLevels, rng: np.random.Generator) -> None:
        self._levels, self._rng, self.edges_hz = levels, rng, levels.edges_hz
        self._changes = levels.changes()
        self._noise = self._before = ShapedNoise([], rng)
        self.rewind()

    def rewind(self) -> None:
        self._changes.close()
        self._changes = self._levels.changes()
        self._next = next(self._changes, None)

    def advance(self, step: Step, windows: Container[BandPlan]) -> None:
        self._before = self._noise
        while self._next and self._next[0] <= step.start_s:
            self._noise = ShapedNoise(self._next[1], self._rng)
            self._next = next(self._changes, None)

    def heard_in(self, window: BandPlan, step: Step) -> Iq | None:
        new = self._noise.heard_in(window, step)
        if self._before is self._noise:
            return new
        # Faded, since a step from one to the other would click in all channels.
        old = self._before.heard_in(window, step)
        angles = np.linspace(0, np.pi / 2, len(step.samples(window.sample_rate_hz)), dtype="f4")
        faded = [iq * fade(angles) for iq, fade in ((old, np.cos), (new, np.sin)) if iq is not None]
        return sum(faded[1:], faded[0]) if faded else None


def _sweeps_in(capture: Capture) -> Generator[Sweep, None, None]:
    """A hop that comes again begins the next."""
    hops: dict[float, Spectra] = {}
    at_s, clock_s = 0.0, None
    with closing(capture.pieces()) as pieces:
        for hop in (hop for rows in pieces if isinstance(rows, Spectra) for hop in rows.hops()):
            time_s = None if hop.times_s is None else float(hop.times_s[0])
            if (low_hz := float(hop.low_hz[0])) in hops:
                yield at_s, list(hops.values())
                at_s, hops = at_s + _between(clock_s, time_s), {}
            clock_s = clock_s if hops else time_s
            hops[low_hz] = hop
    if hops:
        yield at_s, list(hops.values())


def _between(earlier_s: float | None, later_s: float | None) -> float:
    """Two times of day. Midnight may lie between them, or a clock that was set back."""
    if earlier_s is None or later_s is None or not math.isfinite(later_s - earlier_s):
        return _UNTIMED_S
    seconds = (later_s - earlier_s) % _DAY_S
    return seconds if seconds < _DAY_S / 2 else _UNTIMED_S


def _channels_for(totals: Accumulator, grids: Sequence[BandGrid]) -> Channels:
    """Whole bins, about as wide as the bands' channels, over what it shares with the bands."""
    low_hz, high_hz = totals.band_hz
    step_hz = min(layout.step_hz for layout in totals.tables)
    shared = [g for g in grids if g.low_hz < high_hz and low_hz < g.high_hz]
    if shared:
        lowest_hz = min(grid.low_hz - grid.plan.sample_rate_hz for grid in shared)
        low_hz += max(0, (lowest_hz - low_hz) // step_hz) * step_hz
        high_hz = min(high_hz, max(g.high_hz + g.plan.sample_rate_hz for g in shared) + step_hz)
    wanted_hz = max(min(g.plan.channel_hz for g in grids), (high_hz - low_hz) / _MOST_CHANNELS)
    width_hz = step_hz * math.ceil(wanted_hz / step_hz)
    return Channels(low_hz, width_hz, max(1, round((high_hz - low_hz) / width_hz)))


def _stretches_of(verdict: Verdict) -> list[Stretch]:
    levels = {at: level for at, level in enumerate(verdict.snr_db) if level is not None}
    edges_hz = list(pairwise(np.linspace(*verdict.band_hz, len(verdict.map) + 1).tolist()))
    return [
        Stretch(*edges_hz[at], levels[at], at == run[0], at == run[-1])
        for run in fragments_of(levels)
        for at in run
    ]
