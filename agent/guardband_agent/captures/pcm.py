"""From the bytes of interleaved samples to blocks of numbers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from guardband_agent.captures.source import Source
from guardband_agent.captures.tuning import Tuning
from guardband_agent.dsp.samples import IqBlock

MAX_ANTENNAS = 16

_BLOCK_SAMPLES = 1 << 17
_CLIPPED_SHARE = 0.02
_FEWEST_TO_CLIP = 256


@dataclass(frozen=True)
class Encoding:
    component: np.dtype[Any]  # The type of I, and of Q.
    is_complex: bool = True
    antennas: int = 1  # Interleaved sample by sample.
    bits: int | None = None  # If an integer does not use all that it has.

    @property
    def sample_bytes(self) -> int:
        return self.component.itemsize * (1 + self.is_complex) * self.antennas

    @property
    def name(self) -> str:
        kind = self.component.kind.replace("i", "s")
        return f"{'rc'[self.is_complex]}{kind}{self.bits or 8 * self.component.itemsize}"


def read_samples(
    source: Source, encoding: Encoding, tuning: Tuning, size_bytes: float = math.inf
) -> Iterator[IqBlock]:
    block_bytes = _BLOCK_SAMPLES // encoding.antennas * encoding.sample_bytes
    while data := source.read(int(min(size_bytes, block_bytes))):
        size_bytes -= len(data)
        whole = len(data) - len(data) % encoding.sample_bytes
        raw = np.frombuffer(memoryview(data)[:whole], encoding.component)
        with np.errstate(all="ignore"):
            values = raw.astype(np.float32)
        if raw.dtype.kind != "f":
            half = 2 ** ((encoding.bits or 8 * raw.itemsize) - 1)
            is_unsigned = raw.dtype.kind == "u"
            warn_if_clipped(source, raw, half * (1 + is_unsigned) - 1)
            values -= (half - 0.5) * is_unsigned
            values *= 1 / half
        samples = values.view(np.complex64) if encoding.is_complex else values
        yield IqBlock(samples.reshape(-1, encoding.antennas).T, *tuning)


def warn_if_clipped(source: Source, values: NDArray[Any], highest: float) -> None:
    if np.count_nonzero(values == highest) > _CLIPPED_SHARE * max(values.size, _FEWEST_TO_CLIP):
        source.warn("the samples are clipped, which spreads signals; record with less gain")
