"""`guardband.sense`: from a capture, or from samples, to a map of the band."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from guardband_agent.captures.formats import read_capture
from guardband_agent.captures.job import Fact, Given, Job, Progress, Subject
from guardband_agent.captures.source import open_source
from guardband_agent.dsp.samples import IqBlock
from guardband_agent.sensing.survey.accumulator import Accumulator
from guardband_agent.sensing.survey.channels import Channels, check_channel_width, format_band
from guardband_agent.sensing.survey.intake import accumulate
from guardband_agent.sensing.survey.result import Levels, Verdict
from guardband_agent.sensing.survey.verdict import judge
from guardband_agent.sensing.threshold import BusyRule
from guardband_agent.sensing.tuning.verdicts import DEFAULT_MARGIN_DB
from guardband_protocol.errors import BadInput, printable
from guardband_protocol.units import parse_band, to_hertz, to_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from guardband_controller.assign import Assignment, Batch

_BLOCK_SAMPLES = 1 << 17
_FLAG = re.compile(r"(?<= )--(band|center|sample-rate|format|threshold)\b")
_ARGUMENTS = {"sample-rate": "sample_rate", "format": "sample_format", "threshold": "threshold_db"}


@dataclass(frozen=True)
class Survey:
    """What `sense` found. docs/captures.md describes the fields."""

    map: str
    band_hz: tuple[float, float]
    channel_width_hz: float
    power_db: Levels = field(repr=False)
    threshold_db: Levels = field(repr=False)
    noise_floor_db: float | None
    bursty: tuple[int, ...]
    warnings: tuple[str, ...]
    format: str = field(compare=False)
    read_with: Mapping[Subject, Fact] = field(compare=False)
    _verdict: Verdict = field(compare=False, repr=False)
    _title: str = field(compare=False, repr=False)
    busy_share: Levels = field(default=(), repr=False)

    def plot(
        self,
        file: str | os.PathLike[str] | None = None,
        assignment: "Assignment | Batch | None" = None,
    ) -> "Figure":
        """The spectrum above its channels, saved too if a .png, .svg or .pdf `file` is named."""
        from guardband.plots import save_figure
        from guardband.plots.spectrum import draw_spectrum

        links = getattr(assignment, "assignments", [assignment] if assignment else [])
        channels = {channel for link in links for channel in link.channels}
        guards = {channel for link in links for channel in link.guards}
        if max(channels | guards, default=0) >= len(self.map):
            raise BadInput("The assignment has channels beyond this survey; assign from its map.")
        figure = draw_spectrum(self._verdict, channels=channels, guards=guards, title=self._title)
        if file is not None:
            save_figure(figure, Path(file))
        return figure


def sense(
    source: str | os.PathLike[str] | ArrayLike,
    channel_width: float | str,
    band: tuple[float | str, float | str] | str | None = None,
    center: float | str | None = None,
    sample_rate: float | str | None = None,
    *,
    margin_db: float | None = None,
    threshold_db: float | None = None,
    sample_format: str | None = None,
    baseline: str | os.PathLike[str] | ArrayLike | None = None,
) -> Survey:
    """Finds the busy channels in a capture file, or in an array of complex samples.

    Frequencies are in hertz, or text such as "8M". The band is all of the capture, unless it is
    given. A channel is busy `margin_db` above the noise floor or else above `threshold_db`.
    The steady lines in `baseline`, a capture in quiet, are the receiver's own.
    Each of the result's warnings is also issued as a `UserWarning`. Raises BadInput.
    """
    if margin_db is not None and threshold_db is not None:
        raise BadInput("margin_db and threshold_db both say what is busy; give only one.")
    if not isinstance(sample_format, str | None):
        raise BadInput("sample_format must be text, such as 'cs16'.")
    given = Given(
        to_hertz("channel_width", channel_width),
        None if band is None else _band_hz(band),
        sample_format,
        None if center is None else to_hertz("center", center),
        None if sample_rate is None else to_hertz("sample_rate", sample_rate),
    )
    rule = BusyRule(
        DEFAULT_MARGIN_DB if margin_db is None else to_number("margin_db", margin_db),
        None if threshold_db is None else to_number("threshold_db", threshold_db),
    )
    try:
        quiet = None if baseline is None else _source(baseline)
        found = survey(_source(source), given, rule, baseline=quiet)
    except BadInput as error:
        raise BadInput(_with_arguments(str(error))) from None
    found = replace(found, warnings=tuple(map(_with_arguments, found.warnings)))
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=2)
    return found


def survey(
    source: Path | ArrayLike,
    given: Given,
    rule: BusyRule,
    progress: Progress | None = None,
    baseline: Path | ArrayLike | None = None,
) -> Survey:
    """As `sense`, with messages that name the command's flags."""
    width_hz, job = given.channel_width_hz, Job(given, progress)
    check_channel_width(width_hz)
    channels = Channels.filling(given.band_hz, width_hz, job.warn) if given.band_hz else None
    quiet = None if baseline is None else _read(baseline, Job(given, None))
    totals = _read(source, job)
    channels = channels or Channels.filling(totals.band_hz, width_hz, lambda _: None)
    if quiet and not (quiet.band_hz[0] < channels.high_hz and channels.low_hz < quiet.band_hz[1]):
        raise BadInput(
            f"The baseline ({format_band(*quiet.band_hz)}) lies outside the band; "
            "record it at the same tuning."
        )
    verdict = judge(totals, channels, rule, job.warnings, quiet)
    return Survey(
        map=verdict.map,
        band_hz=verdict.band_hz,
        channel_width_hz=verdict.channel_width_hz,
        power_db=verdict.power_db,
        threshold_db=verdict.threshold_db,
        noise_floor_db=verdict.noise_floor_db,
        bursty=verdict.bursty,
        busy_share=verdict.busy_share,
        warnings=verdict.warnings,
        format=job.format,
        read_with=job.facts,
        _verdict=verdict,
        _title=printable(source.name) if isinstance(source, Path) else "",
    )


def replay_snr_db(survey: Survey) -> Levels:
    """The steady incumbents that would stand for its channels."""
    return survey._verdict.snr_db


def _source(source: str | os.PathLike[str] | ArrayLike) -> Path | ArrayLike:
    return Path(source) if isinstance(source, str | os.PathLike) else source


def _read(source: Path | ArrayLike, job: Job) -> Accumulator:
    width_hz, low_hz = job.given.channel_width_hz, job.given.band_hz and job.given.band_hz[0]
    if isinstance(source, Path):
        with open_source(source, job) as opened:
            totals = accumulate(read_capture(opened), width_hz, job.warn, low_hz)
            if not totals.tables:
                raise opened.error("found no measurements; check that this is a whole capture")
    else:
        totals = accumulate(_blocks(source, job), width_hz, job.warn, low_hz)
        if not totals.tables:
            raise BadInput("There are too few finite samples for a spectrum; give some thousands.")
    return totals


def _blocks(source: ArrayLike, job: Job) -> Iterator[IqBlock]:
    """A block at a time, so that an array that is mapped from a file stays there."""
    try:
        samples = np.asarray(source)
    except ValueError:
        samples = np.empty(0)
    if samples.ndim != 1 or not np.iscomplexobj(samples):
        raise BadInput("The source must be a file's name, or one row of complex samples.")
    center_hz, rate_hz = job.given.center_hz, job.given.sample_rate_hz
    if center_hz is None or rate_hz is None:
        raise BadInput("Samples do not hold their tuning; give center and sample_rate.")
    job.format = "samples"
    job.note("center_hz", center_hz, "option")
    job.note("sample_rate_hz", rate_hz, "option")
    for start in range(0, samples.size, _BLOCK_SAMPLES):
        with np.errstate(all="ignore"):
            block = samples[None, start : start + _BLOCK_SAMPLES].astype(np.complex64)
        yield IqBlock(block, center_hz, rate_hz)


def _band_hz(band: object) -> tuple[float, float]:
    if isinstance(band, str):
        return parse_band(band)
    if not isinstance(band, tuple | list | np.ndarray) or len(band) != 2:
        raise BadInput("band must be two frequencies, like (470e6, 870e6) or '470M:870M'.")
    return to_hertz("band", band[0]), to_hertz("band", band[1])


def _with_arguments(message: str) -> str:
    return _FLAG.sub(lambda flag: _ARGUMENTS.get(flag[1], flag[1]), message)
