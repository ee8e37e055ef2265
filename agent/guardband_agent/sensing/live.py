"""From a stream of samples to graded evidence in each channel, some twenty times a second.

The stream is cut into overlapping *slots*, short enough that one always fits into the pause that
a testbed link must leave. A channel is

- heard, if its mean is a margin above the floor, or one slot is (which catches bursts);
- a signal, if that is also more than its neighbours' skirts explain, twice in a short while;
- foreign, if no slot has been quiet for longer than two links in turn could go without a pause,
  or if it has a signal while this node's own link there is known to be off the air.
"""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from guardband_agent.config import SensingConfig
from guardband_agent.core import Reading
from guardband_agent.samples import Iq
from guardband_agent.sensing.floor import noise_floor_db
from guardband_agent.sensing.levels import encode_levels
from guardband_agent.sensing.lulls import Flags, Lull, Lulls
from guardband_protocol.node_messages import FOREIGN, HEARD, QUIET, SIGNAL
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import BURST_SYMBOLS, PAUSE_SYMBOLS

Powers = NDArray[np.float64]

REPORT_S = 0.05
STALE_S = 2.0

_BINS_PER_SUBCARRIER = 4
_DC_BINS = 2  # on each side
_HANN_CORRELATION = 1.94  # bins for each independent one
_FEWEST_SLOTS = 32
_SIGMAS = 6.5  # noise passes this in fewer than one slot in 10^10
_HYSTERESIS = 1 / 3  # of the margin
_REPORTS_REMEMBERED = 4
# What a neighbour may leak, with a carrier offset of two subcarriers in sixteen: into a channel's
# inner half on average, into that half in one slot, and into any channel further away.
_SKIRT_MEAN, _SKIRT_SLOT, _FAR_LEAK = 0.01, 0.1, 1e-5
_FLOOR_CREEP_DB_PER_S = 0.05
_PAUSE_MEMORY = 0.9  # the weight that earlier pauses keep from one report to the next


class LiveSensor:
    def __init__(self, plan: BandPlan, config: SensingConfig) -> None:
        self.correction_hz = 0.0
        """Where the radio's own centre lies, from the plan's."""
        self.incumbents = 0
        """The mask of the channels that the controller knows outsiders to hold."""
        self._config = config
        self._slots = _Slots(plan)
        slot_s = self._slots.hop / plan.sample_rate_hz
        self._slots_per_report = max(_FEWEST_SLOTS, round(REPORT_S / slot_s))
        self._report_s = self._slots_per_report * slot_s
        longest_burst = 2 * (BURST_SYMBOLS + PAUSE_SYMBOLS + 2) * plan.symbol_samples
        self._steady_slots = math.ceil(longest_burst / self._slots.hop)
        self._peak = _noise_peak(self._slots.bins_per_channel)
        self._inner_peak = _noise_peak(self._slots.bins_per_channel / 2)
        self._floor = _Floor(self._slots.bins_per_channel, config.margin_db, self._report_s)
        self._lulls = Lulls(plan)
        self._pending = np.empty((3, 0, plan.channels))
        self._loud_slots = np.zeros(plan.channels, dtype=int)
        self._heard = np.zeros(plan.channels, dtype=bool)
        self._signals: deque[Flags] = deque(maxlen=_REPORTS_REMEMBERED)
        self._report_times: deque[float] = deque(maxlen=_REPORTS_REMEMBERED + 1)

    def push(
        self, iq: Iq, now: float, *, after_gap: bool = False, lulls: Iterable[Lull] = ()
    ) -> Reading | None:
        """The latest reading that these samples complete."""
        powers = self._slots.push(iq, after_gap)
        self._lulls.advance(len(iq), after_gap, lulls)
        in_lull = self._lulls.cover(self._slots.starts(powers.shape[1]), self._slots.size)
        powers = np.concatenate([powers, [in_lull]])
        # A receiver that gives zeros or NaNs hears nothing, which is not the same as quiet.
        usable = np.isfinite(powers[0]).all(axis=1) & (powers[0].min(axis=1) > 0)
        self._pending = np.concatenate([self._pending, powers[:, usable]], axis=1)
        if after_gap or not usable.all():
            self._loud_slots[:] = 0  # a pause may have been in what is missing
        reading = None
        while self._pending.shape[1] >= self._slots_per_report:
            slots, self._pending = np.split(self._pending, [self._slots_per_report], axis=1)
            reading = self._read(slots[0], slots[1], slots[2] > 0, now)
        return reading if self._floor.settled else None

    def _read(self, whole: Powers, inner: Powers, in_lull: Flags, now: float) -> Reading:
        mean = whole.mean(axis=0)
        floor = self._floor.update(whole, mean)
        threshold = self._threshold(floor) + _FAR_LEAK * mean.max()
        far_leak = _FAR_LEAK * whole.max(axis=1, keepdims=True)
        slot_threshold = np.maximum(threshold, floor * self._peak) + far_leak
        inner_threshold = np.maximum(threshold, floor * self._inner_peak) + far_leak
        loud = whole > slot_threshold
        self._heard = (mean > threshold) | loud.any(axis=0)

        beside = _neighbours(whole)
        bursts = (inner > inner_threshold + _SKIRT_SLOT * beside) | (
            whole > slot_threshold + beside
        )
        self._signals.append(
            (inner.mean(axis=0) > threshold + _SKIRT_MEAN * beside.mean(axis=0))
            | bursts.any(axis=0)
        )
        signal = self._signals[-1] & (np.sum(self._signals, axis=0) >= 2)

        since_quiet = np.argmin(loud[::-1], axis=0)
        self._loud_slots = np.where(loud.all(axis=0), self._loud_slots + len(loud), since_quiet)
        # The pause shows what lies under a link, even beside much stronger channels of that link.
        under = (whole.min(axis=0) > _SKIRT_SLOT * beside.min(axis=0)) | signal
        steady = under & (self._loud_slots > self._steady_slots)
        foreign = steady | self._lulls.intruders((bursts & in_lull).any(axis=0))

        grades = np.select([foreign, signal, self._heard], [FOREIGN, SIGNAL, HEARD], QUIET)
        self._report_times.append(now)
        return Reading(
            evidence="".join(grades),
            levels=encode_levels((10 * np.log10(mean / floor)).tolist()),
            started_at=self._report_times[0] - self._report_s,
            stale_at=now + max(STALE_S, 3 * self._report_s),
        )

    def _threshold(self, floor: Powers) -> Powers:
        easing_db = self._heard * min(1.0, _HYSTERESIS * self._config.margin_db)
        if self._config.threshold_db is not None:
            return np.asarray(10 ** ((self._config.threshold_db - easing_db) / 10))
        return np.asarray(floor * 10 ** ((self._config.margin_db - easing_db) / 10))


class _Slots:
    """The power in each channel for each slot: from the whole channel, and from its inner half."""

    def __init__(self, plan: BandPlan) -> None:
        self.size = _BINS_PER_SUBCARRIER * plan.fft_size
        self.hop = self.size // 2
        self.bins_per_channel = _BINS_PER_SUBCARRIER * plan.subcarriers_per_channel
        window = np.hanning(self.size + 1)[:-1]
        self._window = (window / np.sqrt(self.size * np.sum(window**2))).astype(np.float32)
        first = _BINS_PER_SUBCARRIER * plan.span(0).start - _BINS_PER_SUBCARRIER // 2
        bins = first + np.arange(plan.channels * self.bins_per_channel)
        # The DC spike is the receiver's own. Its bins borrow from those just outside.
        outwards = np.where(bins < 0, -1, 1) * (_DC_BINS + 1)
        self._bins = np.where(np.abs(bins) <= _DC_BINS, bins + outwards, bins) % self.size
        self._channels = plan.channels
        self._rest = np.empty(0, np.complex64)

    def starts(self, count: int) -> NDArray[np.int64]:
        """Where the latest slots began, counted from the end of the latest samples."""
        return np.arange(-count, 0) * self.hop - len(self._rest)

    def push(self, iq: Iq, after_gap: bool) -> Powers:
        samples = iq if after_gap else np.concatenate([self._rest, iq])
        count = max(0, len(samples) // self.hop - 1)
        self._rest = samples[count * self.hop :].copy()
        if not count:
            return np.empty((2, 0, self._channels))
        with np.errstate(all="ignore"):
            slots = sliding_window_view(samples, self.size)[:: self.hop] * self._window
            spectra = scipy.fft.fft(slots, overwrite_x=True)
            power = np.square(np.abs(spectra)).take(self._bins, axis=1)
            power = power.reshape(count, self._channels, 4, -1).sum(axis=3).astype(np.float64)
            return np.stack([power.sum(axis=2), 2 * power[:, :, 1:3].sum(axis=2)])


class _Floor:
    """The noise in each channel, seen through the pauses of whatever is on it."""

    def __init__(self, bins: int, margin_db: float, report_s: float) -> None:
        self._peak = _noise_peak(bins)
        self._slot_spread = math.sqrt(_HANN_CORRELATION / bins)
        self._margin_db = margin_db
        self._creep_db = _FLOOR_CREEP_DB_PER_S * report_s
        self._quiet: Powers = np.zeros(1)
        self._quiet_slots: Powers = np.zeros(1)
        self._settling = _REPORTS_REMEMBERED
        self._usual_db = 0.0

    @property
    def settled(self) -> bool:
        """Among links that are already on the air, it takes a few pauses to see the noise."""
        return not self._settling

    def update(self, whole: Powers, mean: Powers) -> Powers:
        floor_db = noise_floor_db(10 * np.log10(self._quiet_power(whole, mean)))

        # A signal over the whole band looks like a floor, but a floor does not jump.
        rise_db = float(np.median(floor_db)) - self._usual_db
        self._settling = max(0, self._settling - 1)
        if self._settling or rise_db < self._margin_db:
            self._usual_db += rise_db
        else:
            self._usual_db += self._creep_db
            floor_db -= rise_db
        return np.asarray(10 ** (floor_db / 10))

    def _quiet_power(self, whole: Powers, mean: Powers) -> Powers:
        """A pause holds few slots, so several are averaged. The result errs upwards by its own
        spread, as the floor passes under high cells but bends far to get under low ones."""
        lowest = whole.min(axis=0)
        pausing = mean > 2 * self._peak * lowest
        quiet = ~pausing | (whole < 0.7 * self._peak * lowest)
        power, slots = whole.mean(axis=0, where=quiet), quiet.sum(axis=0)
        # Not the margin: one slot of noise dips that far, and alone it would tilt the floor.
        still_holds = pausing & (self._quiet < power * self._peak)
        earlier = np.where(still_holds, _PAUSE_MEMORY * self._quiet_slots, 0)
        self._quiet_slots = earlier + slots
        self._quiet = (earlier * self._quiet + slots * power) / self._quiet_slots
        doubt = np.where(pausing, 2 * self._slot_spread / np.sqrt(self._quiet_slots), 0)
        return np.asarray(self._quiet * (1 + doubt))


def _noise_peak(bins: float) -> float:
    """How far above its mean the sum of this many bins of noise can stray (Wilson and Hilferty)."""
    variance = _HANN_CORRELATION / (9 * bins)
    return (1 - variance + _SIGMAS * math.sqrt(variance)) ** 3


def _neighbours(whole: Powers) -> Powers:
    padded = np.pad(whole, ((0, 0), (1, 1)))
    return padded[:, :-2] + padded[:, 2:]
