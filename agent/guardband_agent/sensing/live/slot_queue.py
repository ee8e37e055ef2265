"""Slots that wait for their report to be complete, and the samples behind them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.kernels import kernel
from guardband_agent.dsp.samples import Iq
from guardband_agent.sensing.live.spectrogram import Flags, Powers, Stft
from guardband_agent.sensing.recent_samples import RecentSamples


class ReportSlots(NamedTuple):
    """Each has a row for each slot, in its last axis but one."""

    powers: Powers
    """As from `channel_powers`."""
    near_lo: Powers
    """The bins in which LO leakage is looked for."""
    in_quiet: Flags
    hidden_dc: Powers
    raw_dc: Powers
    """As the radio gave it."""
    rims: Powers
    starts: NDArray[np.int64]

    @property
    def usable(self) -> Flags:
        """A receiver that gives zeros or NaNs hears nothing, which is not the same as quiet."""
        usable = np.ones(len(self.starts), bool)
        _find_usable(self.powers, usable)
        return usable

    def only(self, rows: Flags | slice) -> "ReportSlots":
        return ReportSlots._make(np.ascontiguousarray(each[..., rows, :]) for each in self)


class SlotQueue:
    def __init__(self, stft: Stft, per_report: int) -> None:
        self.per_report = per_report
        self.samples = RecentSamples()
        """Those of the report that was last taken are kept until more are added."""
        self._stft = stft
        self._pending: list[ReportSlots] = []
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, iq: Iq, slots: ReportSlots) -> None:
        stft, ended_at = self._stft, self._stft.position - len(iq)
        oldest = int(self._pending[0].starts[0, 0]) if self._pending else ended_at
        # A receiver that has gone dead leaves slots pending for ever.
        oldest = max(oldest, ended_at - 2 * self.per_report * stft.hop)
        self.samples.forget_before(oldest - 2 * stft.size - stft.lookahead)
        self.samples.add(iq)
        if len(slots.starts):
            self._pending.append(slots)
            self._count += len(slots.starts)

    def take_report(self) -> ReportSlots | None:
        if self._count < self.per_report:
            return None
        parts = zip(*self._pending, strict=True)
        joined = ReportSlots._make(np.concatenate(each, axis=-2) for each in parts)
        self._count -= self.per_report
        self._pending = [joined.only(slice(self.per_report, None))] if self._count else []
        return joined.only(slice(self.per_report))


@kernel("(f4[:, :, ::1], b1[::1])")
def _find_usable(powers: Powers, usable: Flags) -> None:
    for layer in powers:
        for slot in range(len(layer)):
            for power in layer[slot]:
                usable[slot] &= 0 < power < np.inf
