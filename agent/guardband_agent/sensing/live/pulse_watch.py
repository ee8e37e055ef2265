"""Pulses in a live stream: what they add to each slot of a report, and where a radar is."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.kernels import kernel
from guardband_agent.sensing.live.spectrogram import Flags, Levels, Powers, Stft
from guardband_agent.sensing.pulse_search import PulseSearch
from guardband_agent.sensing.pulses import PulseFinder
from guardband_agent.sensing.recent_samples import RecentSamples
from guardband_agent.sensing.threshold import cfar_factor
from guardband_agent.sensing.tuning.pulses import PULSE_ROUGHNESS


class Pulses(NamedTuple):
    """A row for each slot, and a column for each channel."""

    power: Powers
    """The most that pulses may have added."""
    radar: Flags
    spoiled: Flags
    """For each slot, whether they may be most of its power in many channels. The peak of a link's
    distortion is a pulse too, but only in a few."""


class PulseWatch:
    def __init__(self, sample_rate_hz: float, finder: PulseFinder, stft: Stft) -> None:
        self._search, self._size = PulseSearch(sample_rate_hz, finder), stft.size
        self._edges = stft.channel_edges()
        self._spike = cfar_factor(stft.bins_per_channel)
        self._earlier = np.full((2, len(self._edges) - 1), np.inf, np.float32)

    def find(
        self,
        samples: RecentSamples,
        starts: NDArray[np.int64],
        whole: Powers,
        in_quiet: Flags,
        floor: Levels,
    ) -> Pulses | None:
        """Takes the slots of one report. None if they have no pulse."""
        size, edges, spikes = self._size, self._edges, np.zeros(len(whole), bool)
        some = np.sort(whole[:: 1 + len(whole) // 16], axis=0)
        usual, extended = some[len(some) // 2], np.concatenate([self._earlier, whole])
        _find_spikes(extended, usual, in_quiet, floor, self._spike, spikes)
        self._earlier = whole[-2:]
        suspects = [(start, start + size) for start in starts[spikes].tolist()]
        trains = self._search.search(samples, range(starts[0], starts[-1] + size), suspects)
        if not self._search.pulses:
            return None
        radar = np.zeros(whole.shape, bool)
        for start, stop, low, high in trains:
            radar[(starts + size > start) & (starts <= stop)] |= (edges[1:] > low) & (
                edges[:-1] < high
            )
        power = self._search.in_slots(starts, size) @ self._energies_by_channel()
        most = (PULSE_ROUGHNESS * power).astype("f4")
        spoils = most > np.maximum(whole / 2, floor)
        return Pulses(most, radar, 4 * spoils.sum(axis=1) >= np.sum(usual < 10 * floor).clip(4))

    def _energies_by_channel(self) -> Levels:
        energies = self._search.energies()
        bins = energies.shape[1]
        summed = np.c_[np.zeros(len(energies)), energies.cumsum(axis=1)]
        places = np.clip((self._edges + 0.5) * bins + 0.5, 0, bins - 1e-9)
        below = places.astype(int)
        return np.asarray(np.diff(summed[:, below] + (places - below) * energies[:, below]))


@kernel("(f4[:, ::1], f4[::1], b1[:, ::1], f8[::1], f8, b1[::1])")
def _find_spikes(
    whole: Powers, usual: Powers, in_quiet: Flags, floor: Levels, by: float, spikes: Flags
) -> None:
    """`whole` begins two slots early. A spike stands above two of three: the nearest slots that it
    does not overlap, and its channel's usual power. In a quiet period, the floor will do.
    So will the usual power alone, if most quiet channels rise above it."""
    quiet = max(int(np.sum(usual < by * floor)), len(floor) // 4)
    for slot in range(len(spikes)):
        before, now, later = whole[slot], whole[slot + 2], whole[min(slot + 4, len(whole) - 1)]
        has_later, found, raised = slot + 4 < len(whole), False, 0
        for n in range(len(floor)):
            after = later[n] if has_later else usual[n]
            middle = max(min(before[n], after), min(max(before[n], after), usual[n]))
            found |= now[n] > by * max(floor[n], middle * (not in_quiet[slot, n]))
            raised += now[n] > by * max(floor[n], usual[n])
        spikes[slot] = found or 2 * raised > quiet
