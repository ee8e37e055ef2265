"""The table of formats. Each is one module here, which has the members of `Format`."""

from collections.abc import Iterator
from importlib import import_module
from typing import Protocol

from guardband_agent.captures.source import Clue, Source
from guardband_agent.dsp.samples import IqBlock
from guardband_agent.dsp.spectra import Spectra

# The strongest clue wins, and of equal ones the first.
_TABLE = (
    "wav",
    "sdriq",
    "gnuradio_meta",
    "sigmf_recording",
    "soapy_binary",
    "hackrf_binary",
    "power_fftw_matrix",
    "portapack",
    "rf_explorer",
    "power_fftw",
    "sweep_csv",
    "trace",
    "raw_iq",
)


class Format(Protocol):
    NAME: str

    def clue(self, source: Source) -> Clue:
        """The evidence for this format. It may look at the head, but reads nothing."""

    def read(self, source: Source) -> Iterator[Spectra | IqBlock]: ...


FORMATS: tuple[Format, ...] = tuple(import_module(f"{__name__}.{name}") for name in _TABLE)


def read_capture(source: Source) -> Iterator[Spectra | IqBlock]:
    if not source.head:
        raise source.error("the file is empty; check that the recording ran")
    kind = max(FORMATS, key=lambda each: each.clue(source))
    source.job.format = kind.NAME
    if source.job.given.sample_format and kind.clue(source) is Clue.CONTENT:
        source.warn(f"its content shows the format ({kind.NAME}), so --format is not used")
    return kind.read(source)
