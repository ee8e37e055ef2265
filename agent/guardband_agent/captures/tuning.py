"""A recording's centre and rate: from the user, or else the file's metadata, or else its name."""

from typing import NamedTuple

from guardband_agent.captures.job import Origin, Subject, is_center, is_rate
from guardband_agent.captures.names import center_step_hz, tuning_in_name
from guardband_agent.captures.source import Source
from guardband_protocol.units import format_quantity


class Tuning(NamedTuple):
    center_hz: float
    sample_rate_hz: float


class _Term(NamedTuple):
    subject: Subject
    words: str
    flag: str
    unit: str


_CENTER = _Term("center_hz", "centre", "--center", "Hz")
_RATE = _Term("sample_rate_hz", "sample rate", "--sample-rate", "S/s")
_STEPS_PER_CHANNEL = 5  # With more, rounding moves a signal by under a tenth of a channel.


def settle_tuning(
    source: Source,
    center_hz: float | None = None,
    sample_rate_hz: float | None = None,
    origin: Origin = "header",
    *,
    lacking: str = "the file does not record its tuning; give {}",
) -> Tuning:
    """Takes what the file states, and where. `lacking` is the error, with a slot for the flags."""
    given = source.job.given
    settled, missing = [], []
    for term, is_valid, option, stated, in_name in zip(
        (_CENTER, _RATE),
        (is_center, is_rate),
        (given.center_hz, given.sample_rate_hz),
        (center_hz, sample_rate_hz),
        tuning_in_name(source.name),
        strict=True,
    ):
        found: tuple[float, Origin]
        if option is not None:
            found = option, "option"
        elif stated is not None:
            if not is_valid(stated):
                raise source.error(f"the {origin}'s {term.words} is {stated:g}; give {term.flag}")
            found = float(stated), origin
        elif len(in_name) > 1:
            choices = " or ".join(format_quantity(value, term.unit) for value in in_name)
            raise source.error(f"by the name, the {term.words} may be {choices}; give {term.flag}")
        elif in_name:
            found = in_name[0], "name"
        else:
            missing.append(term.flag)
            continue
        source.job.note(term.subject, *found)
        settled.append(found[0])
    if missing:
        raise source.error(lacking.format(" and ".join(missing)))
    step_hz = center_step_hz(source.name) if given.center_hz is None and center_hz is None else 0
    if given.channel_width_hz < _STEPS_PER_CHANNEL * step_hz:
        source.warn(
            f"the name rounds the centre to {format_quantity(step_hz, 'Hz')}; give --center if it "
            f"was not exactly {format_quantity(settled[0], 'Hz')}"
        )
    return Tuning(*settled)
