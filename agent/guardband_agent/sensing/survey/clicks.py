"""Takes clicks out of a recording's FFTs, and notes where a radar is."""

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.samples import Iq
from guardband_agent.dsp.spectra import Floats
from guardband_agent.sensing.pulse_search import PulseSearch
from guardband_agent.sensing.pulses import PulseFinder
from guardband_agent.sensing.recent_samples import RecentSamples
from guardband_agent.sensing.survey.rises import noise_of
from guardband_agent.sensing.tuning.false_alarms import CLICK_BIN_PEAK
from guardband_agent.sensing.tuning.pulses import PULSE_ROUGHNESS
from guardband_agent.sensing.tuning.rises import LEAST_RISE
from guardband_agent.sensing.tuning.spectra import HANN_POWER


class ClickRemover:
    def __init__(self, sample_rate_hz: float) -> None:
        self._finder = PulseFinder(sample_rate_hz)
        self.margin = self._finder.margin
        """The samples that must have been added beyond an FFT."""
        self.radar_edges: tuple[float, float] | None = None
        """From -0.5 to 0.5 of the sample rate."""
        self.radar_samples = 0
        self._search, self._samples = PulseSearch(sample_rate_hz, self._finder), RecentSamples()
        self._radar_to = 0
        self._noise = np.inf

    def add(self, iq: Iq) -> None:
        self._samples.add(iq)

    def remove(self, spectra: Iq, rows: Floats, first: int) -> NDArray[np.intp]:
        """`spectra` are the FFTs from that sample on, in a block for each of their sums, `rows`.

        Both go by rising frequency. Changes `spectra`, and returns the rows whose FFTs it changed.
        """
        _, per_row, size = spectra.shape
        row_samples, noise = per_row * size // 2, noise_of(rows)
        self._noise = min(LEAST_RISE * self._noise, float(np.fmin.reduce(noise)))
        starts = first + row_samples * np.flatnonzero(noise > LEAST_RISE * self._noise)
        suspects = [(start, start + row_samples + size // 2) for start in starts.tolist()]
        stretch = range(first, first + len(rows) * row_samples + size // 2)
        self._samples.forget_before(first - 2 * self.margin)
        for start, stop, low, high in self._search.search(self._samples, stretch, suspects):
            known = self.radar_edges or (low, high)
            self.radar_edges = min(low, known[0]), max(high, known[1])
            self.radar_samples += stop - max(start, self._radar_to)
            self._radar_to = stop
        if not self._search.pulses:
            return np.empty(0, np.intp)
        weights = self._search.in_slots(first + size // 2 * np.arange(len(rows) * per_row), size)
        return self._lower(spectra, weights.reshape(len(rows), per_row, -1))

    def _lower(self, spectra: Iq, weights: Floats) -> NDArray[np.intp]:
        """What a click may explain is lowered to that bin's usual power in its row."""
        size, energies = spectra.shape[2], self._search.energies()
        places = (
            np.rint(np.arange(size) * (self._finder.size / size)).astype(int) % self._finder.size
        )
        # The FFTs are not normalised.
        scale = PULSE_ROUGHNESS * CLICK_BIN_PEAK * self._finder.size * size * HANN_POWER
        changed = np.flatnonzero(weights.max(axis=(1, 2)) > 1e-4 / size)
        for row in changed:
            power = np.square(np.abs(spectra[row]))
            usual = np.median(power, axis=0) / np.log(2)
            most = scale * (weights[row] @ energies)[:, places]
            is_click = (usual < power) & (power < most) & (most > CLICK_BIN_PEAK * usual)
            spectra[row] *= np.sqrt(np.where(is_click, usual / power, 1), dtype=np.float32)
        return changed
