"""`guardband sense`, and the options of every command that reads a capture."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from guardband.cli.band import draw
from guardband.cli.output import AsJson, print_json, printable, stderr, stdout, warn
from guardband.plots import check_figure_path
from guardband_protocol.errors import BadInput
from guardband_protocol.masks import BUSY, FREE, UNKNOWN, format_channels
from guardband_protocol.units import format_quantity, parse_band, parse_quantity

if TYPE_CHECKING:
    from guardband.survey import Survey
    from guardband_agent.captures.job import Subject

_WORTH_A_BAR_BYTES = 8 << 20
_STEADY_SHARE = 0.9
_SUBJECTS: "dict[Subject, tuple[str, str, str]]" = {
    "center_hz": ("centre", "Hz", "--center"),
    "sample_rate_hz": ("rate", "S/s", "--sample-rate"),
    "sample_format": ("samples", "", "--format"),
    "frequency_unit": ("frequencies in", "", ""),
}

Band = Annotated[
    str | None,
    typer.Option(
        "--band", metavar="LO:HI", help="The band, like 470M:870M. [default: all of the capture]"
    ),
]
ChannelWidth = Annotated[
    str | None,
    typer.Option("--channel-width", metavar="W", help="The width of a channel, like 8M."),
]
Margin = Annotated[
    float | None,
    typer.Option(
        "--margin", metavar="DB", help="Busy means this far above the noise floor. [default: 3]"
    ),
]
Threshold = Annotated[
    float | None,
    typer.Option(
        "--threshold", metavar="DB", help="Busy means above this level, whatever the floor."
    ),
]
SampleFormat = Annotated[
    str | None,
    typer.Option(
        "--format",
        metavar="TYPE",
        help="For raw IQ: cu8, cs8, cu16, cs16 or cf32. [default: from the name]",
    ),
]
Center = Annotated[
    str | None,
    typer.Option(
        "--center", metavar="HZ", help="For IQ: the centre frequency. [default: from the file]"
    ),
]
SampleRate = Annotated[
    str | None,
    typer.Option(
        "--sample-rate", metavar="HZ", help="For IQ: the sample rate. [default: from the file]"
    ),
]
Plot = Annotated[
    Path | None,
    typer.Option("--plot", metavar="FILE", help="Draw the spectrum to a .png, .svg or .pdf file."),
]


def sense(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The capture.")],
    band: Band = None,
    channel_width: ChannelWidth = None,
    margin: Margin = None,
    threshold: Threshold = None,
    sample_format: SampleFormat = None,
    center: Center = None,
    sample_rate: SampleRate = None,
    baseline: Annotated[
        Path | None,
        typer.Option(
            "--baseline", metavar="FILE", help="A capture in quiet, whose lines are the receiver's."
        ),
    ] = None,
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Find the busy channels in a capture.

    Reads the output of rtl_power, hackrf_sweep and their like, spectrum analysers' traces, and
    IQ as SigMF, WAV, raw samples and more, also gzipped.

    \b
    Example:
      guardband sense scan.csv --band 470M:870M --channel-width 8M --plot scan.png
    """
    if plot:
        check_figure_path(plot)
    survey = sense_file(
        file,
        band,
        channel_width,
        margin=margin,
        threshold=threshold,
        sample_format=sample_format,
        center=center,
        sample_rate=sample_rate,
        baseline=baseline,
    )
    if plot:
        survey.plot(plot)
    if as_json:
        print_json(_document(survey))
    else:
        _show(survey)


def sense_file(
    path: Path,
    band: str | None,
    channel_width: str | None,
    *,
    margin: float | None = None,
    threshold: float | None = None,
    sample_format: str | None = None,
    center: str | None = None,
    sample_rate: str | None = None,
    baseline: Path | None = None,
) -> "Survey":
    """Surveys a capture as the flags say. Progress and warnings go to standard error."""
    if channel_width is None:
        raise BadInput("A capture needs --channel-width; give it like --channel-width 8M.")
    if margin is not None and threshold is not None:
        raise BadInput("--margin and --threshold both say what is busy; give only one.")

    from guardband.survey import survey
    from guardband_agent.captures.job import Given
    from guardband_agent.sensing.threshold import BusyRule
    from guardband_agent.sensing.tuning.verdicts import DEFAULT_MARGIN_DB

    given = Given(
        parse_quantity(channel_width),
        None if band is None else parse_band(band),
        sample_format,
        None if center is None else parse_quantity(center),
        None if sample_rate is None else parse_quantity(sample_rate),
    )
    rule = BusyRule(DEFAULT_MARGIN_DB if margin is None else margin, threshold)
    with _progress_bar(path) as progress:
        found = survey(path, given, rule, progress, baseline)
    for warning in found.warnings:
        warn(warning)
    return found


@contextmanager
def _progress_bar(path: Path) -> Iterator[Callable[[int, int], None] | None]:
    """A bar on a terminal, which appears only for a large file and leaves no trace."""
    if not stderr.is_terminal:
        yield None
        return
    from rich import progress

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TimeRemainingColumn(),
        console=stderr,
        transient=True,
    )
    task = bar.add_task(printable(path.name), visible=False)
    with bar:
        yield lambda done, total: bar.update(
            task, completed=done, total=total, visible=total >= _WORTH_A_BAR_BYTES
        )


def _document(survey: "Survey") -> dict[str, object]:
    return {
        "map": survey.map,
        "band_hz": survey.band_hz,
        "channel_width_hz": survey.channel_width_hz,
        "power_db": survey.power_db,
        "threshold_db": survey.threshold_db,
        "noise_floor_db": survey.noise_floor_db,
        "bursty": survey.bursty,
        "busy_share": survey.busy_share,
        "warnings": survey.warnings,
        "format": survey.format,
        "read_with": {subject: fact._asdict() for subject, fact in survey.read_with.items()},
    }


def _how_it_was_read(survey: "Survey") -> str:
    parts = []
    for subject in filter(survey.read_with.__contains__, _SUBJECTS):
        (words, unit, flag), (value, origin) = _SUBJECTS[subject], survey.read_with[subject]
        shown = value if isinstance(value, str) else format_quantity(value, unit)
        where = {"option": f"from {flag}", "sidecar": "from the file beside it", "guess": "a guess"}
        parts.append(f"{words} {shown} ({where.get(origin, f'from the {origin}')})")
    return f"{survey.format}{': ' * bool(parts)}{', '.join(parts)}"


def _show(survey: "Survey") -> None:
    low, high, width = (
        format_quantity(hertz, "Hz") for hertz in (*survey.band_hz, survey.channel_width_hz)
    )
    count = len(survey.map)
    stdout.print(_how_it_was_read(survey))
    floor = "unknown" if survey.noise_floor_db is None else f"{survey.noise_floor_db:.1f} dB"
    stdout.print(
        f"{count} channel{'s' * (count > 1)} of {width} from {low} to {high}, noise floor {floor}\n"
    )
    stdout.print(draw(survey.map, {FREE: "not busy"}, stdout.width), end="\n\n")
    busy, unknown = (
        [channel for channel, cell in enumerate(survey.map) if cell == state]
        for state in (BUSY, UNKNOWN)
    )
    at_peak = f" ({format_channels(survey.bursty)} only at peak power)" if survey.bursty else ""
    stdout.print(f"busy: {format_channels(busy)}{at_peak}")
    shares = sorted(filter(None, (survey.busy_share[channel] for channel in busy)))
    if shares and shares[0] < _STEADY_SHARE:
        ends = dict.fromkeys(f"{share:.1%}" for share in (shares[0], shares[-1]))
        stdout.print(f"busy share: {' to '.join(ends)}")
    if unknown:
        stdout.print(f"unknown: {format_channels(unknown)}")
