"""The radio under test, and a witness: a receiver that hears what it really radiates."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.samples import Iq
from guardband_agent.radios.base import Radio, RadioSetup, Samples
from guardband_agent.radios.opening import Opening, close_quietly
from guardband_protocol.masks import channels_of, describe_channels, mask_of, widen

PATIENCE_S = 10.0
SETTLE_S = 0.25
"""Allowed for the witness's own buffers. A radio that is late by less goes unnoticed."""

_MEASURE_S = 0.15
_POLL_S = 0.002
_LOUD = 10 ** (6 / 10)  # over what the witness heard before
_STRAY = 10 ** (-15 / 10)  # of the strongest channel
_DIGITAL_SILENCE = 1e-12

Powers = NDArray[np.float64]
Chore = Callable[[], object]


class Broken(Exception):
    """The radio breaks the contract."""


class Suspect(Broken):
    """The radio seems to, but a pause of this machine would look the same."""


class Skipped(Exception):
    """This check cannot be made on this bench."""


def require(condition: object, otherwise: str, verdict: type[Broken] = Broken) -> None:
    if not condition:
        raise verdict(otherwise)


@dataclass(frozen=True)
class Device:
    kind: type[Radio]
    setup: RadioSetup

    def open(self) -> Radio:
        return Opening(self.kind, self.setup).radio()  # on another thread, as the agent does


class Bench:
    """`witness` may be `subject` itself, for a radio that hears its own transmitter."""

    def __init__(self, subject: Device, witness: Device | None) -> None:
        self.subject = subject
        self.plan = subject.setup.plan
        self.epochs = count(1)
        self.radio: Radio | None = None
        self._witness_device = witness
        self._witness: Radio | None = None
        self._quiet: Powers | None = None
        width = max(1, self.plan.channels // 8)
        # Neither is the other's mirror image, so swapped I and Q show.
        self.masks = [
            tuple(range(first, first + width))
            for first in (self.plan.channels // 10, self.plan.channels * 5 // 8)
        ]

    def open(self) -> Radio:
        self.radio = self.subject.open()
        return self.radio

    def open_on_air(self) -> Radio:
        """Opens the radio before a witness that knows what silence sounds like."""
        if self._witness_device is None:
            raise Skipped("needs --witness")
        if self._witness_device is self.subject:
            self._witness = self.open()
        else:
            self._witness = self._witness_device.open()
        if self._quiet is None:
            self._quiet = self._powers(self.tend) + _DIGITAL_SILENCE
        return self.radio or self.open()

    def need_outside_witness(self) -> None:
        if self._witness_device is self.subject:
            raise Skipped("needs a witness other than itself")

    def close_radio(self) -> None:
        radio, self.radio = self.radio, None
        if radio is not None:
            radio.close()

    def clear(self) -> None:
        for radio in filter(None, (self.radio, self._witness)):
            close_quietly(radio)
        self.radio = self._witness = None

    def tend(self) -> None:
        """Reads the radio under test, as the agent always does."""
        if self.radio and self.radio is not self._witness:
            self.radio.receive(0)

    def wait(self, done: Callable[[], object], otherwise: str, chore: Chore | None = None) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while not done():
            require(time.monotonic() < deadline, f"{otherwise} within {PATIENCE_S:g} s.")
            (chore or self.tend)()
            if not (self._witness and self._witness.receive(_POLL_S)):
                time.sleep(_POLL_S)

    def hear(self, seconds: float, chore: Chore) -> Iq:
        """The witness's next samples. The air may be simulated, so they are counted, not timed."""
        assert self._witness is not None
        blocks: list[Iq] = []
        missing, deadline = seconds * self.plan.sample_rate_hz, time.monotonic() + PATIENCE_S
        while missing > 0:
            require(time.monotonic() < deadline, "The witness delivers no samples; check it first.")
            chore()
            if isinstance(arrived := self._witness.receive(_POLL_S), Samples):
                blocks.append(arrived.iq.copy())
                missing, deadline = missing - len(arrived.iq), time.monotonic() + PATIENCE_S
        return np.concatenate(blocks)

    def expect(self, channels: tuple[int, ...], when: str, chore: Chore | None = None) -> None:
        """Requires that the witness hears a signal on these channels, and on no others."""
        assert self._quiet is not None
        powers = self._powers(chore or self.tend)
        loud = powers > _LOUD * self._quiet
        # A pause starves the transmitter, which then sends nothing, or only its LO leakage.
        verdict = Suspect if channels else Broken
        unheard = [channel for channel in channels if not loud[channel]]
        require(not unheard, f"{when}, nothing is heard on {describe_channels(unheard)}.", verdict)
        if channels:
            loud &= powers > _STRAY * powers[list(channels)].max()
        allowed = widen(mask_of(channels), self.plan.guard, self.plan.channels)
        stray = channels_of(mask_of(np.flatnonzero(loud).tolist()) & ~allowed)
        require(not stray, f"{when}, it radiates on {describe_channels(stray)}.", verdict)

    def _powers(self, chore: Chore) -> Powers:
        plan = self.plan
        self.hear(SETTLE_S, chore)
        iq = self.hear(max(_MEASURE_S, 32 * plan.fft_size / plan.sample_rate_hz), chore)
        rows = iq[: len(iq) - len(iq) % plan.fft_size].reshape(-1, plan.fft_size)
        spectra = np.fft.fft(rows * np.hanning(plan.fft_size), norm="forward")
        bins = np.mean(np.abs(spectra) ** 2, axis=0)
        return np.array([bins[list(plan.span(each))].sum() for each in range(plan.channels)])
