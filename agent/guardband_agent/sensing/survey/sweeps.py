"""Hops, as they come from a swept receiver, put together into sweeps and judged."""

import math
from collections import deque

from guardband_agent.dsp.spectra import MAX_BINS, BinLayout, Spectra, stacked
from guardband_agent.sensing.survey.accumulator import Accumulator
from guardband_agent.sensing.survey.channels import Channels
from guardband_agent.sensing.survey.result import Verdict
from guardband_agent.sensing.survey.verdict import judge
from guardband_agent.sensing.threshold import BusyRule
from guardband_agent.sensing.tuning.files import SWEEP_AVERAGES_WANTED
from guardband_agent.sensing.tuning.spectra import FILE_BINS_PER_INDEPENDENT
from guardband_protocol.errors import BadInput

_MOST_HOPS = 20_000  # In a sweep.

Sweep = list[Spectra]


class Sweeps:
    """Judges the latest sweep, together with as many before it as its noise calls for.

    Nothing marks the end of a sweep. The first one ends when it covers the band or repeats a hop;
    after that we know its highest hop, and each sweep ends with it.
    """

    def __init__(self, channels: Channels, rule: BusyRule) -> None:
        self._channels, self._rule = channels, rule
        self._hops: dict[float, Spectra] = {}
        self._bins = 0
        self._last_hop_hz: float | None = None
        self._recent: deque[Sweep] = deque()
        self._has_news = self._has_reported = False
        self._reported_early = 0  # Hops of the first sweep.

    @property
    def judged(self) -> int:
        """How many sweeps the latest verdict averages."""
        return max(1, len(self._recent))

    def news(self) -> Verdict | None:
        """None unless a sweep has ended since the last."""
        sweeps = list(self._recent) if self._has_news else []
        if not sweeps and not self._has_reported and self._covers_the_band():
            sweeps = [list(self._hops.values())]
            self._reported_early = len(self._hops)
        if not sweeps:
            return None
        self._has_news, self._has_reported = False, True
        totals = Accumulator(warn=lambda _: None)
        for rows in stacked(rows for sweep in sweeps for rows in sweep):
            totals.add(rows)
        return judge(totals, self._channels, self._rule)

    def add(self, rows: Spectra) -> None:
        """One hop."""
        hop_hz = float(rows.low_hz[0])
        if hop_hz in self._hops:
            # One lost row must not move the end of the sweep, so the sweep before has a say.
            before = self._recent[-1][-1].low_hz.tolist() if self._recent else []
            self._last_hop_hz = max([*self._hops, *before])
            self._end_sweep()
            if hop_hz in self._hops:
                self._hops.clear()
                self._bins = 0
        self._hops[hop_hz] = rows
        self._bins += rows.layout.bins
        if self._last_hop_hz is not None and hop_hz >= self._last_hop_hz:
            self._last_hop_hz = hop_hz
            self._end_sweep()
        elif self._bins > MAX_BINS or len(self._hops) > _MOST_HOPS:
            self._hops.clear()
            self._bins = 0
            raise BadInput(
                f"A sweep has more than {MAX_BINS:,} bins or {_MOST_HOPS:,} hops; "
                "sweep a narrower range, or with a wider step."
            )

    def _end_sweep(self) -> None:
        """Hops that came after the highest belong to the next sweep."""
        hops = list(self._hops)
        sweep = [self._hops.pop(hop_hz) for hop_hz in hops[: hops.index(max(hops)) + 1]]
        bins = sum(rows.layout.bins for rows in sweep)
        self._bins -= bins
        self._recent.append(sweep)
        self._has_news |= len(sweep) > self._reported_early
        self._reported_early = 0
        wanted = max(self._sweeps_wanted(rows.layout, rows.averages) for rows in sweep)
        while len(self._recent) > max(
            1, min(wanted, MAX_BINS // bins, 4 * _MOST_HOPS // len(sweep))
        ):
            self._recent.popleft()

    def _sweeps_wanted(self, layout: BinLayout, averages: float) -> int:
        independent = max(1, self._channels.width_hz / layout.step_hz / FILE_BINS_PER_INDEPENDENT)
        return math.ceil(SWEEP_AVERAGES_WANTED / (max(averages, 1) * independent))

    def _covers_the_band(self) -> bool:
        reached_hz, slack_hz = self._channels.low_hz, 0.01 * self._channels.width_hz
        for low_hz, rows in sorted(self._hops.items()):
            if low_hz <= reached_hz + slack_hz:
                reached_hz = max(reached_hz, low_hz + rows.layout.bins * rows.layout.step_hz)
        return reached_hz + slack_hz >= self._channels.high_hz
