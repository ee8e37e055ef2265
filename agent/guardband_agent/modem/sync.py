"""Finding frames, from the link's own subcarriers alone.

The training symbols repeat with a period of one FFT, and last long enough to cover two
consecutive FFTs wherever those fall. So the search costs one FFT a period, and has two steps:

1. `Detector`: two consecutive spectra are alike. The phase between them gives the fractional
   carrier frequency offset (CFO).
2. `Locator`: the phase steps between adjacent subcarriers are those of this mask's training.
   Where they are found gives the integer CFO, and their common phase gives
   the timing, up to whole periods. The header settles those.

That reaches half a channel each way. To look further, `Search` runs both steps at several
*shifts* of the mask, on the same spectra.
"""

import math
from typing import NamedTuple

import numpy as np

from guardband_agent.dsp.kernels import kernel
from guardband_agent.modem.arrays import Doubles, Floats, Indices, Samples
from guardband_agent.modem.history import History
from guardband_agent.modem.layout import Layout
from guardband_agent.modem.symbols import Analyser
from guardband_protocol.calibration import MOST_SHIFTS, search_half_width, search_stride
from guardband_protocol.masks import fragments_of
from guardband_protocol.waveform import TRAINING_SYMBOLS

_FALSE_ALARMS_PER_PERIOD = 0.01


class PreambleHit(NamedTuple):
    """Two alike periods from `position` on, and roughly where the training has its middle."""

    position: int
    middle: float
    fractional_offset: float


class Location(NamedTuple):
    """A frame's CFO in subcarriers, and where it may start, likeliest first."""

    offset: float
    starts: tuple[int, ...]


class Search:
    def __init__(self, layout: Layout, reach_hz: float) -> None:
        self._plan = plan = layout.plan
        half_width, stride = search_half_width(plan), search_stride(plan)
        beyond = max(0, reach_hz / plan.spacing_hz - stride / 2)
        count = min(math.ceil(beyond / stride), MOST_SHIFTS)
        self._steps = [
            (Detector(layout, shift), Locator(layout, shift, half_width))
            for shift in range(-count * stride, count * stride + 1, stride)
        ]
        self._analyser = Analyser(plan)
        self._next_window = 0
        self._previous = np.zeros(plan.fft_size, np.complex64)

    @property
    def earliest(self) -> int:
        """No later hit lies before this position."""
        return self._next_window - 2 * self._plan.fft_size

    def scan(self, history: History) -> list[Location]:
        """The frames that may start in the samples that are new since the last scan, in order."""
        period = self._plan.fft_size
        count = (history.end - self._next_window - self._plan.window_samples) // period
        if count < 1:
            return []
        spectra = self._analyser.spectra(history.since(self._next_window), 0, period, count)
        locations = [
            location
            for detector, locator in self._steps
            for hit in detector.scan(spectra, self._previous, self._next_window)
            if (location := locator.locate(hit, history))
        ]
        self._previous[:] = spectra[-1]
        self._next_window += count * period
        return sorted(locations, key=lambda location: location.starts[0])


class Detector:
    def __init__(self, layout: Layout, shift: int) -> None:
        self._period = layout.plan.fft_size
        runs = fragments_of(((layout.subcarriers + shift) % self._period).tolist())
        self._runs = np.array([(run.start, run.stop) for run in runs], np.uint32)
        # In noise on n subcarriers, correlation exceeds t with probability (1 - t²)^(n - 1). The
        # floor is above what prefixes give to data; the ceiling is what tiny masks can reach.
        in_noise = math.sqrt(1 - _FALSE_ALARMS_PER_PERIOD ** (1 / (len(layout.bins) - 1)))
        self._threshold = min(max(in_noise, 0.33), 0.7)
        self._latest = np.zeros(2, np.complex64)
        """The correlations of the last two periods."""

    def scan(self, spectra: Samples, previous: Samples, window: int) -> list[PreambleHit]:
        """The correlation peaks of consecutive spectra, the first of which starts at `window`."""
        period, peaks = self._period, np.empty((len(spectra), 3))
        count = _find_peaks(spectra, self._runs, previous, self._threshold, self._latest, peaks)
        hits = []
        for row, lean, turns in peaks[:count].tolist():
            position = window + (int(row) - 2) * period
            # The correlation has a flat top, whose middle lies towards the higher neighbour.
            hits.append(PreambleHit(position, position + period * (1 + 0.6 * lean), turns))
        return hits


class Locator:
    def __init__(self, layout: Layout, shift: int, half_width: int) -> None:
        self._plan = plan = layout.plan
        self._lowest_shift = shift - half_width
        lowest, highest = layout.subcarriers.min(), layout.subcarriers.max()
        training = np.zeros(highest - lowest + 1, np.complex64)
        training[layout.subcarriers - lowest] = layout.training[0]
        steps = training[1:] * training[:-1].conj()
        self._steps = np.array([steps.real, steps.imag, np.abs(steps) ** 2], np.float32)
        searched = shift + np.arange(lowest - half_width, highest + half_width + 1)
        self._bins = (searched % plan.fft_size).astype(np.uint32)
        self._threshold = min(max(2.5 / math.sqrt(np.count_nonzero(steps)), 0.25), 0.5)

    def locate(self, hit: PreambleHit, history: History) -> Location | None:
        plan, period = self._plan, self._plan.fft_size
        analyser = Analyser(plan, hit.fractional_offset)
        spectra = analyser.spectra(history.since(hit.position), 0, period, 2)
        shift, step_rad, match = _find_steps(spectra, self._bins, self._steps)
        if not match > self._threshold:
            return None
        expected = hit.middle - TRAINING_SYMBOLS * plan.symbol_samples / 2
        start = hit.position - plan.prefix_samples // 2 - round(step_rad / math.tau * period)
        nearest = start + round((expected - start) / period) * period
        towards = period if nearest < expected else -period
        offset = self._lowest_shift + shift + hit.fractional_offset
        return Location(offset, (nearest, nearest + towards, nearest - towards))


@kernel("(c8[:, ::1], u4[:, ::1], c8[::1], f8, c8[::1], f8[:, ::1])")
def _find_peaks(
    spectra: Samples,
    runs: Indices,
    previous: Samples,
    threshold: float,
    latest: Samples,
    peaks: Doubles,
) -> int:
    """For each peak, writes the row after it, its asymmetry, and its phase in turns."""
    count = 0
    for row in range(len(spectra)):
        before = spectra[row - 1] if row else previous
        real, imag, energy = np.float32(0), np.float32(0), np.float32(1e-30)
        for run in range(len(runs)):
            start, stop = runs[run, 0], runs[run, 1]
            old, new = before[start:stop], spectra[row, start:stop]
            for n in range(len(new)):
                a, b, c, d = new[n].real, new[n].imag, old[n].real, old[n].imag
                real += a * c + b * d
                imag += b * c - a * d
                energy += a * a + b * b + c * c + d * d
        correlation = complex(2 * real / energy, 2 * imag / energy)
        earlier, peak, later = abs(latest[0]), abs(latest[1]), abs(np.complex64(correlation))
        if peak > threshold and peak > earlier and peak >= later:
            peaks[count, 0], peaks[count, 1] = row, (later - earlier) / peak
            peaks[count, 2] = math.atan2(latest[1].imag, latest[1].real) / (2 * math.pi)
            count += 1
        latest[0], latest[1] = latest[1], correlation
    return count


@kernel("(c8[:, ::1], u4[::1], f4[:, ::1])")
def _find_steps(spectra: Samples, bins: Indices, steps: Floats) -> tuple[int, float, float]:
    """The shift at which `steps` fit best, their common phase there, and the fit from 0 to 1.

    Both those and the steps that are seen have rows for I, Q and power.
    """
    summed, seen = np.empty(len(bins), np.complex64), np.empty((3, len(bins)), np.float32)
    for n in range(len(bins)):
        summed[n] = spectra[0, bins[n]] + spectra[1, bins[n]]
    for n in range(len(bins) - 1):
        a, b, c, d = summed[n + 1].real, summed[n + 1].imag, summed[n].real, summed[n].imag
        seen[0, n], seen[1, n] = a * c + b * d, b * c - a * d
        seen[2, n] = a * a + b * b + c * c + d * d
    best, best_score, best_real, best_imag, best_fit = 0, 0.0, 0.0, 0.0, 0.0
    for shift in range(len(bins) - steps.shape[1]):
        i, q, powers = seen[0, shift:], seen[1, shift:], seen[2, shift:]
        real, imag, energy = np.float32(0), np.float32(0), np.float32(1e-30)
        for n in range(steps.shape[1]):
            real += i[n] * steps[0, n] + q[n] * steps[1, n]
            imag += q[n] * steps[0, n] - i[n] * steps[1, n]
            energy += powers[n] * steps[2, n]
        # Weighed against its energy, or a shift that takes in a strong spur would win.
        size = np.float64(math.hypot(real, imag))
        if size * size / energy > best_score:
            best, best_score, best_fit = shift, size * size / energy, 2 * size / energy
            best_real, best_imag = float(real), float(imag)
    return best, math.atan2(best_imag, best_real), best_fit
