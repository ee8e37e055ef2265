"""`guardband demo` and `guardband sim`."""

import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from guardband.cli.options import Record
from guardband.cli.output import AsJson, print_json, stderr, stdout
from guardband.cli.sense import Band, Center, ChannelWidth, SampleFormat, SampleRate, sense_file
from guardband_protocol.errors import BadInput
from guardband_protocol.settings import load_settings

if TYPE_CHECKING:
    from guardband.sim.run import Outcome
    from guardband.sim.scenario import Scenario


def demo(
    replay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Play this capture's levels as incumbents.")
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
    record: Record = None,
    as_json: AsJson = False,
) -> None:
    """Run a whole testbed on simulated air. Needs no hardware.

    \b
    Example:
      guardband demo
      guardband demo --replay scan.csv --band 470M:870M --channel-width 8M --link 6 --link 4
    """
    from guardband.sim.demo import demo_scenario

    levels = None
    if replay:
        levels = sense_file(
            replay,
            band,
            channel_width,
            sample_format=sample_format,
            center=center,
            sample_rate=sample_rate,
        ).snr_db
    elif band or channel_width or sample_format or center or sample_rate:
        raise BadInput("Those options describe a capture; name one with --replay FILE.")
    _run(demo_scenario(link or [], levels, seconds), record, as_json, strict=True)


def sim(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO.toml", help="What to simulate.")],
    record: Record = None,
    as_json: AsJson = False,
) -> None:
    """Run a scenario: nodes, paths, incumbents and timed requests.

    \b
    Example:
      guardband sim examples/scenarios/crowded.toml --record out
    """
    from guardband.sim.scenario import Scenario

    script = load_settings(scenario, Scenario)
    if not script.nodes:
        raise BadInput("The scenario has no node; add a table such as [nodes.a].")
    _run(script, record, as_json, strict=False)


def _run(scenario: "Scenario", record: Path | None, as_json: bool, *, strict: bool) -> None:
    from guardband.cli.views import band_view, event_line
    from guardband.sim.run import Event, play
    from guardband.sim.testbed import start_testbed
    from guardband_agent.recording import prepare_folder

    if record:
        prepare_folder(record, list(scenario.nodes))
    story = stderr if as_json else stdout

    def tell(event: Event) -> None:
        story.print(event_line(f"{event.at_s:6.2f} s", event.subject, event.kind, event.reason))

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as for Ctrl-C
    story.print(f"Starting the air, a controller and nodes {', '.join(scenario.nodes)}.")
    with start_testbed(scenario, record) as testbed:
        story.print("\nThe nodes sense this band:\n")
        story.print(band_view(testbed.client.status(), story.width), end="\n\n")
        outcome = play(scenario, testbed, tell, strict=strict)
    _report(outcome, scenario.seconds, record, as_json)


def _report(outcome: "Outcome", seconds: float, record: Path | None, as_json: bool) -> None:
    from guardband.cli.views import status_view

    if as_json:
        events = [vars(event) for event in outcome.events]
        print_json(outcome.status.model_dump() | {"seconds": seconds, "events": events})
        return
    stdout.print(f"\nAfter {seconds:g} s of air time: ", end="")
    stdout.print(status_view(outcome.status, stdout.width), soft_wrap=False)
    if record:
        stdout.print(f"recordings: {record}")
