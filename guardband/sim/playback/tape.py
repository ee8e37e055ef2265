"""A capture, read as far as it has been played. Only a short one is ever in memory whole."""

import re
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path

import numpy as np

from guardband.sim.translation import Passband
from guardband_agent.captures.formats import read_capture
from guardband_agent.captures.job import Given, Job
from guardband_agent.captures.source import open_source
from guardband_agent.dsp.samples import Iq, IqBlock
from guardband_agent.dsp.spectra import Spectra
from guardband_protocol.errors import BadInput
from guardband_protocol.textfile import shown

_KEPT_SAMPLES = 1 << 18  # a loop of up to so many is not read again
_LOUDEST = 1e7  # of a rail, where the noise is 1: beyond any snr_db, and sums of it stay finite
_FLAG = re.compile(r"(?<= )--(center|sample-rate|format)\b")
_KEYS = {"center": "center_hz", "sample-rate": "sample_rate_hz", "format": "sample_format"}


@dataclass(frozen=True)
class Capture:
    path: Path
    given: Given

    def pieces(self) -> Generator[Spectra | IqBlock, None, None]:
        """From its start. Errors name a scenario's keys, and not the flags of `sense`."""
        if self.path.exists() and not (self.path.is_file() or self.path.is_dir()):
            raise self.error("a pipe or a device cannot be played; save it to a file first")
        try:
            with open_source(self.path, Job(self.given, wants_times=True)) as source:
                yield from read_capture(source)
        except BadInput as error:
            raise BadInput(_FLAG.sub(lambda flag: _KEYS[flag[1]], str(error))) from None

    def is_a_sweep(self) -> bool:
        with closing(self.pieces()) as pieces:
            if (first := next(pieces, None)) is None:
                raise self.error("found no measurements; check that this is a whole capture")
            return isinstance(first, Spectra)

    def error(self, cause: str) -> BadInput:
        return BadInput(f"{shown(self.path)}: {cause}.")


class Tape:
    """The samples of a recording's first antenna, times `gain`."""

    def __init__(self, capture: Capture, gain: float, *, loops: bool) -> None:
        self._capture, self._gain, self._loops = capture, gain, loops
        self._blocks = self._read()
        self._left: Iq = np.empty(0, np.complex64)
        self._passband: Passband | None = None

    def passband(self) -> Passband | None:
        """That of the next sample, or None at the end."""
        if not len(self._left):
            self._passband, self._left = next(self._blocks, (None, self._left))
        return self._passband

    def take(self, count: int) -> Iq:
        """Zeros make up for what is missing at the end, or where the recording was retuned."""
        block, filled, passband = np.zeros(count, np.complex64), 0, self.passband()
        while filled < count and passband and self.passband() == passband:
            part, self._left = self._left[: count - filled], self._left[count - filled :]
            block[filled : filled + len(part)] = part
            filled += len(part)
        return block

    def close(self) -> None:
        self._blocks.close()

    def _read(self) -> Generator[tuple[Passband, Iq], None, None]:
        while True:
            kept: list[tuple[Passband, Iq]] = []
            total = 0
            with closing(self._capture.pieces()) as pieces:
                for piece in pieces:
                    if isinstance(piece, IqBlock) and (count := piece.values.shape[1]):
                        total += count
                        yield (block := (passband_of(piece), self._scaled(piece)))
                        kept = [*kept, block] if total <= _KEPT_SAMPLES else []
            if not (self._loops and total):
                return
            yield from cycle(kept)

    def _scaled(self, piece: IqBlock) -> Iq:
        with np.errstate(all="ignore"):
            block: Iq = (piece.values[0] * np.float32(self._gain)).astype(np.complex64, order="C")
        rails = block.view(np.float32)
        if not -_LOUDEST <= rails.min() <= rails.max() <= _LOUDEST:
            np.clip(
                np.nan_to_num(rails, copy=False, posinf=0, neginf=0), -_LOUDEST, _LOUDEST, rails
            )
        return block


def passband_of(piece: IqBlock) -> Passband:
    return Passband(piece.center_hz, piece.sample_rate_hz, not np.iscomplexobj(piece.values))
