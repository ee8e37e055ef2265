"""The text of rtl_power_fftw, which soapy_power can also write: a `frequency level` pair a line.

Comments and blank lines part the hops, but editing loses them, so a jump in frequency also does.
"""

import re
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from guardband_agent.captures.lines import Block, Strays, Unreadable, blocks_of, plain_numbers
from guardband_agent.captures.rows import MAX_BINS, MAX_HZ, Layout, Rows
from guardband_agent.captures.source import Source
from guardband_agent.sensing.floor import Floats
from guardband_protocol.errors import quoted

_PAIR = re.compile(r'^"?\d[\d.,]{3,}(e\+?\d+)?"?[ \t;,]+"?[-+\w.,#]+[" \t;,]*$', re.I | re.M)
_COMMENT = np.full((1, 2), np.nan)


def looks_like_power_fftw(text: str) -> bool:
    lines = [line for line in text.splitlines()[:200] if line.strip(" \t,;") and line[0] != "#"]
    pairs = [line for line in lines if len(line) < 80 and _PAIR.match(line.strip())]
    return len(pairs) > len(lines) / 2 and all(line.count(",") <= 4 for line in pairs)


def read_power_fftw(source: Source) -> Iterator[Rows]:
    layouts: dict[int, Layout] = {}
    for hop in _whole_hops(source):
        # Frequencies are printed with few digits, so only the two ends give the step.
        step = float(hop[-1, 0] - hop[0, 0]) / (len(hop) - 1)
        if len(hop) not in layouts or abs(step / layouts[len(hop)].step_hz - 1) > 0.01:
            layouts[len(hop)] = Layout(len(hop), step)
        yield Rows(layouts[len(hop)], hop[:1, 0], hop[None, :, 1], averages=1)


def _whole_hops(source: Source) -> Iterator[Floats]:
    """All hops but a first or last one that is shorter than its neighbour."""
    held, length_before = None, 0
    for hop in _hops(source):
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


def _hops(source: Source) -> Iterator[Floats]:
    strays, unfinished = Strays(source), np.empty((0, 2))
    for block in blocks_of(source):
        pairs = np.concatenate([unfinished, *_pairs(block, strays)])
        rise = np.diff(pairs[:, 0])
        usual = np.median(rise[rise > 0]) if (rise > 0).any() else 0
        *hops, unfinished = np.split(
            pairs, 1 + np.flatnonzero(~((rise >= 0) & (rise <= 8 * usual)))
        )
        yield from filter(_has_width, hops)
        if len(unfinished) > MAX_BINS:
            raise source.error(f"a hop has over {MAX_BINS:,} bins; record with a wider step")
    strays.finish()
    yield from filter(_has_width, [unfinished])


def _has_width(hop: Floats) -> bool:
    return len(hop) > 1 and hop[-1, 0] > hop[0, 0]


def _pairs(block: Block, strays: Strays) -> Iterator[Floats]:
    number = block.first_number
    for is_comment, group in groupby(block.lines, lambda line: line[:1] == "#"):
        lines = list(group)
        if is_comment:
            yield _COMMENT
        elif block.terminated and (pairs := _parse(lines)) is not None:
            strays.saw_row()
            yield pairs
        else:
            yield from _pairs_one_by_one(Block(number, lines, block.terminated), strays)
        number += len(lines)


def _pairs_one_by_one(block: Block, strays: Strays) -> Iterator[Floats]:
    for number, line in enumerate(block.lines, block.first_number):
        text = re.sub(r'[;"]|, ', " ", line).strip(" \t,")
        text = text.replace(",", "." if len(text.split()) > 1 else " ")
        if not text:
            continue
        # Any level may be the stump of a longer one, so only its line ending vouches for it.
        if block.terminated and (pair := _parse([text])) is not None:
            strays.saw_row()
            yield pair
        else:
            strays.saw_stray(
                number, line, Unreadable(f"{quoted(line)} is not a frequency and a level")
            )


def _parse(lines: list[str]) -> Floats | None:
    text = plain_numbers("\n".join(lines))
    if not text.strip():
        return None
    try:
        pairs = np.loadtxt(text.split("\n"), comments=None, ndmin=2)
    except ValueError:
        return None
    return pairs if pairs.shape[1] == 2 and (np.abs(pairs[:, 0]) < MAX_HZ).all() else None
