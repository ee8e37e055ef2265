"""`guardband demo` and `guardband sim`."""

from pathlib import Path
from typing import Annotated

import typer

from guardband.cli.options import Record, RtlTcp
from guardband.cli.output import AsJson
from guardband.cli.sense import Band, Center, ChannelWidth, SampleFormat, SampleRate, sense_file
from guardband_protocol.errors import BadInput

Plot = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Draw the run's spectrogram to a .png, .svg or .pdf."),
]
Dashboard = Annotated[
    bool, typer.Option("--dashboard", help="Serve the dashboard, and run on until Ctrl-C.")
]


def demo(
    replay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Play this capture as an incumbent.")
    ] = None,
    band: Band = None,
    channel_width: ChannelWidth = None,
    sample_format: SampleFormat = None,
    center: Center = None,
    sample_rate: SampleRate = None,
    link: Annotated[
        list[int] | None,
        typer.Option(metavar="CHANNELS", help="Add a link between two new nodes. Repeatable."),
    ] = None,
    seconds: Annotated[float | None, typer.Option(metavar="S", help="Air time to run for.")] = None,
    profile: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Give the radios the flaws of a b210, pluto, lime, bladerf, hackrf or rtlsdr, "
            "or none: ideal.",
        ),
    ] = None,
    wide: Annotated[
        bool,
        typer.Option(
            "--wide",
            help="In a band far wider than the radios, or at a capture's true frequencies.",
        ),
    ] = False,
    record: Record = None,
    plot: Plot = None,
    dashboard: Dashboard = False,
    rtl_tcp: RtlTcp = None,
    as_json: AsJson = False,
) -> None:
    """Run a whole testbed on simulated air. Needs no hardware.

    \b
    Example:
      guardband demo
      guardband demo --dashboard --plot demo.png
      guardband demo --profile pluto
      guardband demo --wide
      guardband demo --replay scan.csv --band 470M:870M --channel-width 8M --link 6 --link 4
    """
    from guardband.cli.story import Wishes, tell
    from guardband.sim.demo import demo_scenario, recording_of

    levels = edges_hz = recording = None
    if replay:
        from guardband.survey import replay_snr_db

        survey = sense_file(
            replay,
            band,
            channel_width,
            sample_format=sample_format,
            center=center,
            sample_rate=sample_rate,
        )
        levels, edges_hz = replay_snr_db(survey), survey.band_hz
        recording = recording_of(replay, survey, sample_format)
    elif band or channel_width or sample_format or center or sample_rate:
        raise BadInput("Those options describe a capture; name one with --replay FILE.")
    scenario = demo_scenario(
        link or [], levels, seconds, profile, wide=wide, replay_hz=edges_hz, recording=recording
    )
    tell(scenario, Wishes(record, plot, dashboard, as_json, rtl_tcp), strict=True)


def sim(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO.toml", help="What to simulate.")],
    seed: Annotated[int | None, typer.Option(metavar="N", help="Run this seed.")] = None,
    seeds: Annotated[
        int | None, typer.Option(metavar="N", help="Run this many seeds, on all cores.")
    ] = None,
    air: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="levels, which is quick and the default, or samples."),
    ] = None,
    algorithm: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A name, or FILE.py:FUNCTION. Repeat it to compare."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Folder for the CSV files and the figure.")
    ] = None,
    record: Record = None,
    plot: Plot = None,
    dashboard: Dashboard = False,
    rtl_tcp: RtlTcp = None,
    as_json: AsJson = False,
) -> None:
    """Run a scenario: nodes, paths, incumbents and timed requests.

    It runs as real processes. With --seed, --seeds, --air, --algorithm or --out it runs in
    simulated time, which is repeatable.

    \b
    Example:
      guardband sim examples/scenarios/crowded.toml --record out
      guardband sim examples/scenarios/on_off.toml --seeds 30 --algorithm exact --algorithm quietest
    """
    if any(each is not None for each in (seed, seeds, air, out)) or algorithm:
        if record or plot or dashboard or rtl_tcp:
            raise BadInput(
                "--record, --plot, --dashboard and --rtl-tcp need real processes; leave them out, "
                "or set the seed and the algorithm in the scenario."
            )
        from guardband.cli.experiment import experiment

        air = "levels" if air is None else air
        experiment(scenario, seed, seeds, air, algorithm or (), out, as_json=as_json)
        return

    from guardband.cli.story import Wishes, tell
    from guardband.sim.scenario import load_scenario

    script = load_scenario(scenario)
    if not script.nodes:
        raise BadInput("The scenario has no node; add a table such as [nodes.a].")
    tell(script, Wishes(record, plot, dashboard, as_json, rtl_tcp), strict=False)
