"""One reading of a capture: the user's settings, and the facts and warnings to report."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from guardband_agent.dsp.spectra import MAX_HZ
from guardband_protocol.errors import BadInput

Progress = Callable[[int, int], None]
"""Takes the bytes read so far and the size of the file, which is 0 for a pipe."""

Origin = Literal["option", "header", "sidecar", "name", "guess"]
Subject = Literal["center_hz", "sample_rate_hz", "sample_format", "frequency_unit"]


class Fact(NamedTuple):
    value: float | str
    origin: Origin


@dataclass(frozen=True)
class Given:
    """What the user gave. A tuning here overrules the file's. The channels decide a trace's
    frequency unit, if nothing else does."""

    channel_width_hz: float
    band_hz: tuple[float, float] | None = None
    sample_format: str | None = None
    center_hz: float | None = None
    sample_rate_hz: float | None = None

    def __post_init__(self) -> None:
        if self.center_hz is not None and not is_center(self.center_hz):
            raise BadInput("The centre frequency is out of range; give it like 433.92M.")
        if self.sample_rate_hz is not None and not is_rate(self.sample_rate_hz):
            raise BadInput("The sample rate is out of range; give it like 2.4M.")


def is_center(hertz: float) -> bool:
    return abs(hertz) < MAX_HZ


def is_rate(hertz: float) -> bool:
    return 1 <= hertz < MAX_HZ


@dataclass
class Job:
    given: Given
    progress: Progress | None = None
    wants_times: bool = False
    """Whether hops must come in order, and with their times. Text is slower to read so."""
    format: str = ""
    facts: dict[Subject, Fact] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def note(self, subject: Subject, value: float | str, origin: Origin) -> None:
        """Records a fact. If a recording retunes, the first tuning is kept."""
        self.facts.setdefault(subject, Fact(value, origin))

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
