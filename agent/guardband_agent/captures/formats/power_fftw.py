"""The text of rtl_power_fftw, which soapy_power can also write: a `frequency level` pair a line."""

import re
from collections.abc import Iterator

from guardband_agent.captures.points import BinLayouts, find_columns, read_runs
from guardband_agent.captures.source import Clue, Source
from guardband_agent.dsp.spectra import Floats, Spectra

NAME = "rtl_power_fftw text"

_TITLE = re.compile(r"#.*(?:rtl.power.fftw|soapy_power|power.spectral.density)")


def clue(source: Source) -> Clue:
    return Clue.CONTENT if any(map(_TITLE.search, source.first_lines)) else Clue.NONE


def read(source: Source) -> Iterator[Spectra]:
    layouts = BinLayouts(centered=True)
    if columns := find_columns(source):
        for hop in _whole(source, read_runs(source, columns)):
            layout = layouts.of(len(hop), float(hop[-1, 0] - hop[0, 0]))
            yield Spectra(layout, hop[:1, 0], hop[None, :, 1], averages=1)


def _whole(source: Source, hops: Iterator[Floats]) -> Iterator[Floats]:
    """All hops but a first or last one that is shorter than its neighbour."""
    held, length_before = None, 0
    for hop in hops:
        if held is not None:
            if length_before or len(held) >= len(hop):
                yield held
            else:
                source.warn("skipped the first hop, which is cut off")
            length_before = len(held)
        held = hop
    if held is not None and len(held) >= length_before:
        yield held
    elif held is not None:
        source.warn("skipped the last hop, which is cut off")
