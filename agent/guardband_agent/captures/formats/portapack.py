"""PortaPack: samples in NAME.C16 or NAME.C8, and their tuning in NAME.TXT."""

import re
from collections.abc import Iterator

import numpy as np

from guardband_agent.captures.pcm import Encoding, read_samples
from guardband_agent.captures.source import Clue, Source, open_source
from guardband_agent.captures.tuning import settle_tuning
from guardband_agent.dsp.samples import IqBlock

NAME = "PortaPack"

_COMPONENTS = {".c16": "<i2", ".c8": "i1"}
_SETTING = re.compile(r"\s*(center_frequency|sample_rate)\s*=\s*(\d{1,15}(?:\.\d+)?)\s*", re.ASCII)


def clue(source: Source) -> Clue:
    if source.suffix == ".txt" and _settings(source):
        return Clue.CONTENT
    is_paired = source.suffix in _COMPONENTS and source.beside(".TXT", ".txt")
    return Clue.SIDECAR if is_paired else Clue.NONE


def read(source: Source) -> Iterator[IqBlock]:
    """`source` is either file of the pair."""
    has_samples = source.suffix in _COMPONENTS
    wanted = (".TXT", ".txt") if has_samples else (".C16", ".C8", *_COMPONENTS)
    if not (path := source.beside(*wanted)):
        raise source.error("this holds only the tuning; put the .C16 or .C8 file beside it")
    with open_source(path, source.job) as other:
        samples, notes = (source, other) if has_samples else (other, source)
        settings = _settings(notes)
        tuning = settle_tuning(
            notes, settings.get("center_frequency"), settings.get("sample_rate"), "sidecar"
        )
        encoding = Encoding(np.dtype(_COMPONENTS[samples.suffix]))
        source.job.note("sample_format", encoding.name, "name")
        yield from read_samples(samples, encoding, tuning)


def _settings(source: Source) -> dict[str, float]:
    matches = filter(None, map(_SETTING.fullmatch, source.first_lines))
    return {match[1]: float(match[2]) for match in matches}
