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
from guardband_agent.sensing.tuning.ghosts import (
    AGGRESSOR_PAUSE_DEPTH,
    AGGRESSOR_SKIRT,
    AGGRESSOR_SPANS,
    ENVELOPE_MISMATCH,
    ENVELOPE_PEDESTAL,
    MOST_AGGRESSORS,
    MOST_MIXED_AGGRESSORS,
    NEW_SPAN_STEP,
    SHORTEST_FRAME_SLOTS,
    STRONG_AGGRESSOR,
)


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
    are_links: bool = True,
) -> list[Envelope]:
    """`history` has a row for each channel. Times count slots, and the `latest` are being judged.

    Every aggressor begins a new span at the slot `fresh_from`. Unless they `are_links`, only the
    strongest few count, and each as a whole, since a busy band has many. Each then has the
    strong channels of them all.
    """
    level = history.max(axis=1)
    beside = np.maximum(np.append(level[1:], 0), np.append(0, level[:-1]))
    pauses = history[:, -longest_burst:].min(axis=1) < AGGRESSOR_PAUSE_DEPTH * level
    strong = np.flatnonzero(
        eligible & pauses & (level > np.maximum(STRONG_AGGRESSOR * floor, AGGRESSOR_SKIRT * beside))
    )
    if not strong.size:
        return []
    strong = strong[np.argsort(-level[strong])]
    labels = np.full(len(level), -1)
    _cluster(history, level, strong, ENVELOPE_MISMATCH, ENVELOPE_PEDESTAL, MOST_AGGRESSORS, labels)

    envelopes, active = [], []
    for label in range(labels.max() + 1)[: None if are_links else MOST_MIXED_AGGRESSORS]:
        channels = labels == label
        peak = level[channels].max()
        power = history[channels].sum(axis=0) * (peak / level[channels].sum())
        if not are_links:
            envelopes.append(Envelope(power, eligible & (level > STRONG_AGGRESSOR * floor)))
            continue
        faint = STRONG_AGGRESSOR / 2 * floor[channels].mean()
        starts = np.zeros(AGGRESSOR_SPANS, np.int64)
        _find_spans(
            power,
            faint,
            longest_pause,
            AGGRESSOR_PAUSE_DEPTH,
            NEW_SPAN_STEP,
            SHORTEST_FRAME_SLOTS,
            starts,
        )
        edges = sorted({0, *starts.tolist(), max(fresh_from, 0), len(power)})
        for start, stop in pairwise(edges):
            span = np.zeros_like(power)
            span[start:stop] = power[start:stop]
            envelopes.append(Envelope(span, channels))
        if power[-latest:].max() > faint:
            active.append((power, power / peak))
    return envelopes + _intermods(active[:MOST_MIXED_AGGRESSORS], np.zeros(len(level), dtype=bool))


def _intermods(active: list[tuple[Powers, Powers]], nowhere: Flags) -> list[Envelope]:
    """The envelopes of intermodulation products, which exist only while all their causes are on."""
    products = [one[0] * other[1] for one, other in combinations(active, 2)]
    if len(active) > 2:
        products.append(products[0] * active[2][1])
    return [Envelope(product, nowhere) for product in products]


@kernel("(f4[:, ::1], f4[::1], i8[::1], f4, f4, i8, i8[::1])")
def _cluster(
    history: Powers,
    level: Powers,
    strong: NDArray[np.int64],
    mismatch: float,
    pedestal: float,
    most: int,
    labels: NDArray[np.int64],
) -> None:
    """Gives one label to the strong channels whose envelopes match."""
    leaders, count = np.zeros(most, np.int64), 0
    for channel in strong:
        for label in range(count):
            one, other, misses = history[channel], history[leaders[label]], 0
            mine, theirs = np.float32(1) / level[channel], np.float32(1) / level[leaders[label]]
            for slot in range(len(one)):
                a, b = one[slot] * mine, other[slot] * theirs
                misses += max(a, b) > mismatch * min(a, b) + pedestal
            if not misses:
                labels[channel] = label
                break
        if labels[channel] < 0 and count < most:
            leaders[count], labels[channel] = channel, count
            count += 1


@kernel("(f4[::1], f8, i8, f8, f8, i8, i8[::1])")
def _find_spans(
    power: Powers,
    faint: float,
    longest_pause: int,
    pause_depth: float,
    step: float,
    shortest_frame: int,
    starts: NDArray[np.int64],
) -> None:
    """A span starts with a frame that follows a long silence, or a step in level."""
    found = began = silent = 0
    peak = earlier_peak = 0.0
    after_silence = False
    for slot in range(len(power) + 1):
        if slot == len(power) or power[slot] < pause_depth * peak:  # a frame ends
            if peak > faint and (slot - began >= shortest_frame or after_silence):
                stepped = max(peak, earlier_peak) > step * min(peak, earlier_peak) > 0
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
