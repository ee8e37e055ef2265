"""`guardband assign`: channels for one link or several, with no controller involved."""

import sys
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from guardband.cli import sense
from guardband.cli.band import LINK_LETTERS, NEW_GUARD, draw, link_letter, paint
from guardband.cli.output import AsJson, print_json, stdout, warn
from guardband.plots import check_figure_path
from guardband_controller.assign import (
    BUILT_IN,
    DEFAULT_EPSILON,
    Batch,
    assign_batch,
    check_algorithm,
)
from guardband_protocol.errors import BadInput
from guardband_protocol.masks import describe_channels, format_channels, fragments_of
from guardband_protocol.units import format_quantity

if TYPE_CHECKING:
    from guardband.survey import Survey

_NEARLY_BUSY_DB = 0.5


def assign(
    *,
    band_map: Annotated[
        str | None,
        typer.Option(
            "--map", metavar="MAP", help="A character a channel: # busy, . not, ? unknown."
        ),
    ] = None,
    capture: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take the map from this capture instead.")
    ] = None,
    channels: Annotated[
        list[int],
        typer.Option(metavar="N", help="A link's demand. Repeat it to assign links jointly."),
    ],
    algorithm: Annotated[
        str, typer.Option(metavar="NAME", help=f"{', '.join(BUILT_IN)}, or a plugin.")
    ] = "exact",
    guard: Annotated[int, typer.Option(metavar="G", help="Width of a guard, in channels.")] = 1,
    max_fragments: Annotated[
        list[int] | None,
        typer.Option(
            metavar="K",
            help="Most fragments in a link; 1 is bonding only. Once for all, or once for each.",
        ),
    ] = None,
    max_span: Annotated[
        int | None,
        typer.Option(metavar="N", help="Most channels from a link's lowest to its highest."),
    ] = None,
    no_reuse: Annotated[
        bool, typer.Option("--no-reuse", help="Share no guards between neighbours, as in FDM.")
    ] = False,
    epsilon: Annotated[
        float, typer.Option(metavar="E", help="Tolerance of the approx algorithm.")
    ] = DEFAULT_EPSILON,
    band: sense.Band = None,
    channel_width: sense.ChannelWidth = None,
    margin: sense.Margin = None,
    threshold: sense.Threshold = None,
    sample_format: sense.SampleFormat = None,
    center: sense.Center = None,
    sample_rate: sense.SampleRate = None,
    plot: sense.Plot = None,
    as_json: AsJson = False,
) -> None:
    """Choose channels from a map or a capture, making the fewest new guards.

    \b
    Example:
      guardband assign --map '..#.......#....' --channels 7
      guardband assign --capture scan.csv --band 470M:870M --channel-width 8M --channels 6
    """
    capture_options = (band, channel_width, margin, threshold, sample_format, center, sample_rate)
    survey = None
    if capture is not None and band_map is None:
        check_algorithm(algorithm)
        if plot:
            check_figure_path(plot)
        survey = sense.sense_file(
            capture,
            band,
            channel_width,
            margin=margin,
            threshold=threshold,
            sample_format=sample_format,
            center=center,
            sample_rate=sample_rate,
        )
        band_map = survey.map
    elif capture is not None or band_map is None:
        raise BadInput("Give one source of the band's state: --map MAP, or --capture FILE.")
    elif plot or any(option is not None for option in capture_options):
        raise BadInput(
            "A map has no levels or frequencies, so --plot, --band and the like need --capture; "
            "leave them out, or give a capture."
        )
    band_map = band_map.strip()
    limits = max_fragments[0] if max_fragments and len(max_fragments) == 1 else max_fragments
    with redirect_stdout(sys.stderr):  # What a plugin prints must not spoil the JSON.
        batch = assign_batch(
            band_map,
            channels,
            algorithm=algorithm,
            guard=guard,
            max_fragments=limits,
            reuse=not no_reuse,
            epsilon=epsilon,
            max_span=max_span,
        )
    data = [channel for link in batch.assignments for channel in link.channels]
    if survey and (close := [channel for channel in data if _nearly_busy(survey, channel)]):
        warn(
            f"The power in {describe_channels(close)} is less than {_NEARLY_BUSY_DB} dB below the "
            "threshold; look at --plot, or lower --margin."
        )
    if survey and plot:
        survey.plot(plot, batch)
    if as_json:
        print_json(_document(batch, band_map, survey))
    else:
        _show(batch, band_map, guard, survey)


def _nearly_busy(survey: "Survey", channel: int) -> bool:
    power_db, threshold_db = survey.power_db[channel], survey.threshold_db[channel]
    if power_db is None or threshold_db is None:
        return False
    return threshold_db - power_db < _NEARLY_BUSY_DB


def _document(batch: Batch, band_map: str, survey: "Survey | None") -> dict[str, object]:
    document = {"map": band_map, **asdict(batch if batch.assignments[1:] else batch.assignments[0])}
    if survey:
        document["band_hz"] = survey.band_hz
        document["channel_width_hz"] = survey.channel_width_hz
    return document


def _show(batch: Batch, band_map: str, guard: int, survey: "Survey | None") -> None:
    links = [(link_letter(index), link) for index, link in enumerate(batch.assignments)]
    layers = [(NEW_GUARD, batch.new_guards), *((letter, link.channels) for letter, link in links)]
    legend = {"A" if len(links) == 1 else f"A-{links[: len(LINK_LETTERS)][-1][0]}": "data"}
    stdout.print(draw(paint(band_map, guard, layers), legend, stdout.width))
    stdout.print()
    for letter, link in links:
        fragments = "1 fragment" if link.fragments == 1 else f"{link.fragments} fragments"
        stdout.print(
            f"{letter}: channels {format_channels(link.channels)} ({fragments}), "
            f"guards {format_channels(link.guards)}"
        )
        if survey:
            stdout.print(f"   {_frequencies(link.channels, survey)}")
    count = len(batch.new_guards)
    where = f" (at {format_channels(batch.new_guards)})" if count else ""
    proof = "proved optimal" if batch.optimal else "not proved optimal"
    stdout.print(f"New guards: {count}{where}, {proof}. Efficiency: {batch.efficiency:.1%}.")


def _frequencies(channels: list[int], survey: "Survey") -> str:
    def lower_edge(channel: int) -> str:
        return format_quantity(survey.band_hz[0] + channel * survey.channel_width_hz, "Hz")

    runs = fragments_of(channels)
    return ", ".join(f"{lower_edge(run.start)} to {lower_edge(run.stop)}" for run in runs)
