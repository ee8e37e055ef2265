"""All that a node knows beyond its window. It lasts across retunes, and from band to band."""

from functools import reduce
from operator import or_

import numpy as np

from guardband_agent.config import SensingConfig
from guardband_agent.control.core import Reading, Scanned
from guardband_agent.dsp.samples import Iq
from guardband_agent.frontend.mixer import Mixer
from guardband_agent.sensing.levels import encode_levels
from guardband_agent.sensing.live.band_map import BandMap
from guardband_agent.sensing.live.scanner import Scanner
from guardband_agent.sensing.live.spectrogram import Flags, Levels
from guardband_agent.sensing.live.spurs import Tone
from guardband_protocol.bands import BandGrid, scan_s
from guardband_protocol.node_messages import HEARD, MAX_SCAN_PARTS, NOT_SENSED, QUIET, SIGNAL
from guardband_protocol.spurs import Baseline, Spur

_ROUNDS_VALID = 2.5  # one may be late, or lost
_VALID_RANGE_S = 15.0, 100.0  # the controller remembers its own links for two minutes
_LOOK_S = 0.1  # at most, from a look's first sample to its last
_JUDGE_S = 0.2


class Scanning:
    def __init__(self, bands: tuple[BandGrid, ...], config: SensingConfig) -> None:
        self.bands = {grid.name: grid for grid in bands}
        self._scanners = {grid.name: Scanner(grid, config) for grid in bands}
        self._maps = {grid.name: BandMap(grid) for grid in bands}
        self._mixers = {grid.name: Mixer(grid.plan) for grid in bands}
        self._scanned: dict[str, Flags] = {
            grid.name: np.zeros(grid.channels, bool) for grid in bands
        }
        """The channels whose latest word is a scan's, which later looks may still revise."""
        round_s = _ROUNDS_VALID * sum(map(scan_s, bands))
        self._valid_s = min(max(round_s, _VALID_RANGE_S[0]), _VALID_RANGE_S[1])
        self._changed: set[str] = set()
        self._parts: tuple[Scanned, ...] = ()
        self._judge_at = float("-inf")

    def center_hz(self, band: str) -> float:
        """Where the radio is to be for a scan."""
        return self._scanners[band].window.plan.center_hz

    def push(self, band: str, iq: Iq, error: float, now: float, *, after_gap: bool) -> None:
        """Samples from there. `error` is that of the radio's frequency, as a share of it."""
        scanner, mixer = self._scanners[band], self._mixers[band]
        error_hz = error * self.center_hz(band)
        mixer.jump_to(error_hz)
        if window := scanner.push(mixer.shift(iq), error_hz, after_gap=after_gap):
            self._scanned[band][window.first : window.channels.stop] = True
            self._maps[band].date(window.channels, now - _LOOK_S, now + self._valid_s)
            self._changed.add(band)

    def leave(
        self,
        band: str,
        center_hz: float,
        reading: Reading | None,
        floor: Levels | None,
        *,
        had_links: bool,
    ) -> None:
        """Keeps the live sensor's last word on a window, or ends a look that is under way.

        Links leave at the first sign of an incumbent, before a reading shows how wide it is. So
        after links, nothing there is remembered as quiet.
        """
        window = self.bands[band].window_near(center_hz)
        self._scanners[band].interrupt()
        if floor is not None:
            self._scanners[band].note_floor(window, floor)
        if reading:
            # A controller that has restarted no longer knows which signals were its own links.
            evidence = (reading.without_lines or reading.evidence).replace(SIGNAL, HEARD)
            evidence = evidence.replace(QUIET, NOT_SENSED) if had_links else evidence
            at = reading.started_at
            self.keep(band, window.first, Reading(evidence, reading.levels, at, at + self._valid_s))

    def keep(self, band: str, first: int, reading: Reading) -> None:
        channels = range(first, first + len(reading.evidence))
        self._maps[band].write(first, reading.evidence, reading.levels)
        self._maps[band].date(channels, reading.started_at, reading.stale_at)
        self._scanned[band][channels.start : channels.stop] = False
        self._judge_at = float("-inf")

    def keep_to(self, band: str, tolerate: float, baseline: Baseline | None) -> None:
        self._scanners[band].tolerate(tolerate)
        for scanner in self._scanners.values():
            scanner.baseline = baseline

    def own_tones(self, band: str) -> tuple[Tone, ...]:
        return self._scanners[band].own_tones.found

    def survey_afresh(self, band: str) -> None:
        self._scanners[band].tones.clear()

    def spurs(self, band: str) -> list[Spur] | None:
        """The lines at fixed frequencies, strongest first, once it has surveyed the whole band."""
        grid, scanner = self.bands[band], self._scanners[band]
        windows = {first: grid.window(first) for first in scanner.tones}
        if reduce(or_, (window.mask for window in windows.values()), 0) != grid.mask:
            return None
        spurs = [
            tone.at(window.plan.center_hz)
            for first, window in windows.items()
            for tone in scanner.tones[first]
            if not any(map(tone.overlaps, scanner.own_tones.found))
        ]
        distinct: list[Spur] = []  # windows overlap
        for spur in sorted(spurs, key=lambda spur: -spur.db):
            if not any(s.low_hz < spur.high_hz and spur.low_hz < s.high_hz for s in distinct):
                distinct.append(spur)
        return distinct

    def noise_db(self, band: str, center_hz: float) -> float | None:
        return self._scanners[band].noise_db(self.bands[band].window_near(center_hz))

    def parts(self, now: float) -> tuple[Scanned, ...]:
        if now >= self._judge_at:
            self._judge_at, most = now + _JUDGE_S, MAX_SCAN_PARTS // len(self.bands)
            while self._changed:
                self._judge(self._changed.pop())
            self._parts = tuple(
                part for each in self._maps.values() for part in each.parts(now, most)
            )
            self._parts = tuple(part for part in self._parts if part.evidence.strip(NOT_SENSED))
        return self._parts

    def _judge(self, band: str) -> None:
        if self._scanners[band].knows_the_noise:
            heard, signal, above_floor_db = self._scanners[band].verdict()
            grades = np.select(
                [np.isnan(above_floor_db), signal, heard],
                [ord(NOT_SENSED), ord(SIGNAL), ord(HEARD)],
                ord(QUIET),
            )
            levels = np.frombuffer(encode_levels(above_floor_db), np.uint8)
            band_map, scanned = self._maps[band], self._scanned[band]
            band_map.evidence[scanned], band_map.levels[scanned] = grades[scanned], levels[scanned]
