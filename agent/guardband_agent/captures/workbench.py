"""The .sdb2 of Shure's Wireless Workbench: XML with one set of frequencies, and sets of levels."""

from collections.abc import Iterator
from xml.etree import ElementTree

import numpy as np

from guardband_agent.captures.lines import Unreadable, levels_of
from guardband_agent.captures.points import has_width, split_at_jumps
from guardband_agent.captures.source import Source
from guardband_agent.dsp.spectra import Floats

_MOST_BYTES = 8 << 20  # Its tree takes some twenty times as much.


class _PlainTree(ElementTree.TreeBuilder):
    def doctype(self, *_: str | None) -> None:
        """Entities could make a small file fill the memory."""
        raise Unreadable("it declares a document type")


def is_scan(source: Source) -> bool:
    return any("<scan_data_source" in line for line in source.first_lines[:5])


def read_scans(source: Source) -> Iterator[Floats]:
    """Runs of pairs of a frequency in kHz and its level."""
    data = source.read(_MOST_BYTES + 1)
    if len(data) > _MOST_BYTES:
        raise source.error(f"the scan is over {_MOST_BYTES >> 20} MB; export it as CSV")
    try:
        scan = ElementTree.fromstring(data, ElementTree.XMLParser(target=_PlainTree()))
        for sets in scan.iter("data_sets"):
            yield from _sweeps(sets)
    # An encoding that the parser does not know is a LookupError or a ValueError.
    except (ElementTree.ParseError, LookupError, ValueError, Unreadable) as problem:
        raise source.error(f"the scan cannot be read ({problem}); export it as CSV") from None


def _sweeps(sets: ElementTree.Element) -> Iterator[Floats]:
    frequencies = _numbers(sets, "freq_set/f")
    if frequencies.size < 2 or not np.isfinite(frequencies).all():
        raise Unreadable("its frequencies are missing")
    unmeasured = float(sets.get("no_data_value", "-inf"))
    for sweep in sets.iter("data_set"):
        if (
            sweep.get("freq_units", "kHz").lower() != "khz"
            or float(sweep.get("scale_factor", 1)) != 1
        ):
            raise Unreadable("it is not in plain kHz and dBm")
        levels = _numbers(sweep, "v")
        if levels.size != frequencies.size:
            raise Unreadable(f"it has {levels.size} levels for {frequencies.size} frequencies")
        levels[levels == unmeasured] = -np.inf
        yield from filter(has_width, split_at_jumps(np.column_stack([frequencies, levels])))


def _numbers(parent: ElementTree.Element, path: str) -> Floats:
    return levels_of([each.text or "" for each in parent.iterfind(path)])
