"""Finds the strong signals that may cause ghosts, and their power over time.

An *aggressor* is a set of strong channels that come and go together, and that pause as the
testbed's links do. Each *span* of time that it spends on the air has its own envelope, as the next
sender on the same channels may be another radio, with other flaws.
"""

from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.kernels import kernel
from guardband_agent.sensing.live.spectrogram import Flags, Levels, Powers

# Tuned. `benchmarks.detection ghosts` and `benchmarks.flawed_radios` would show better values.
_STRONG = 50.0  # over the floor; the ghosts of anything weaker are lost in the noise
_PAUSE_DEPTH = 0.15
_SKIRT = 0.15  # a channel this far below its neighbour adds nothing to that one's envelope
_MISMATCH, _PEDESTAL = 3.0, 0.04  # by which two envelopes that peak at 1 may differ in a slot
_MAX_AGGRESSORS = 12
_SPANS = 2  # the latest, which are kept apart from all those before
_STEP = 2.5  # between the peaks of two frames that come from different spans
_FRAME_SLOTS = 4  # at least
_MAX_MIXED = 4  # intermodulation is modelled among this many of the strongest aggressors


class Envelope(NamedTuple):
    power: Powers
    """In each slot, for the aggressor's strongest channel."""
    channels: Flags
    """The aggressor's. An intermodulation product has none."""


def envelopes_of(
    history: Powers,
    floor: Levels,
    eligible: Flags,
    *,
    latest: int,
    longest_burst: int,
    longest_pause: int,
    fresh_from: int,
) -> list[Envelope]:
    """`history` has a row for each channel. Times count slots, and the `latest` are being judged.

    Every aggressor begins a new span at the slot `fresh_from`.
    """
    level = history.max(axis=1)
    beside = np.maximum(np.append(level[1:], 0), np.append(0, level[:-1]))
    pauses = history[:, -longest_burst:].min(axis=1) < _PAUSE_DEPTH * level
    strong = np.flatnonzero(
        eligible & pauses & (level > np.maximum(_STRONG * floor, _SKIRT * beside))
    )
    if not strong.size:
        return []
    strong = strong[np.argsort(-level[strong])]
    labels = np.full(len(level), -1)
    _cluster(history, level, strong, labels)

    envelopes, active = [], []
    for label in range(labels.max() + 1):
        channels = labels == label
        peak = level[channels].max()
        power = history[channels].sum(axis=0) * (peak / level[channels].sum())
        faint = _STRONG / 2 * floor[channels].mean()
        starts = np.zeros(_SPANS, np.int64)
        _find_spans(power, faint, longest_pause, starts)
        edges = sorted({0, *starts.tolist(), max(fresh_from, 0), len(power)})
        for start, stop in pairwise(edges):
            span = np.zeros_like(power)
            span[start:stop] = power[start:stop]
            envelopes.append(Envelope(span, channels))
        if power[-latest:].max() > faint:
            active.append((power, power / peak))
    return envelopes + _intermods(active[:_MAX_MIXED], np.zeros(len(level), dtype=bool))


def _intermods(active: list[tuple[Powers, Powers]], nowhere: Flags) -> list[Envelope]:
    """The envelopes of intermodulation products, which exist only while all their causes are on."""
    products = [one[0] * other[1] for one, other in combinations(active, 2)]
    if len(active) > 2:
        products.append(products[0] * active[2][1])
    return [Envelope(product, nowhere) for product in products]


@kernel("(f4[:, ::1], f4[::1], i8[::1], i8[::1])")
def _cluster(
    history: Powers, level: Powers, strong: NDArray[np.int64], labels: NDArray[np.int64]
) -> None:
    """Gives one label to the strong channels whose envelopes match."""
    leaders, count = np.zeros(_MAX_AGGRESSORS, np.int64), 0
    for channel in strong:
        for label in range(count):
            one, other, misses = history[channel], history[leaders[label]], 0
            mine, theirs = np.float32(1) / level[channel], np.float32(1) / level[leaders[label]]
            for slot in range(len(one)):
                a, b = one[slot] * mine, other[slot] * theirs
                misses += max(a, b) > np.float32(_MISMATCH) * min(a, b) + np.float32(_PEDESTAL)
            if not misses:
                labels[channel] = label
                break
        if labels[channel] < 0 and count < _MAX_AGGRESSORS:
            leaders[count], labels[channel] = channel, count
            count += 1


@kernel("(f4[::1], f8, i8, i8[::1])")
def _find_spans(power: Powers, faint: float, longest_pause: int, starts: NDArray[np.int64]) -> None:
    """A span starts with a frame that follows a long silence, or a step in level."""
    found = began = silent = 0
    peak = earlier_peak = 0.0
    after_silence = False
    for slot in range(len(power) + 1):
        if slot == len(power) or power[slot] < _PAUSE_DEPTH * peak:  # a frame ends
            if peak > faint and (slot - began >= _FRAME_SLOTS or after_silence):
                stepped = max(peak, earlier_peak) > _STEP * min(peak, earlier_peak) > 0
                if after_silence or stepped:
                    starts[found % len(starts)] = began
                    found += 1
                earlier_peak, after_silence = peak, False
            began, peak = slot, 0.0
            if slot == len(power):
                return
        if power[slot] > faint:
            if silent > longest_pause:
                began, after_silence = slot - longest_pause // 2, earlier_peak > 0
            silent, peak = 0, max(peak, power[slot])
        else:
            silent += 1
