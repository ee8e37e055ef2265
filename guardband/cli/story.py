"""Runs a scenario for `demo` and `sim`, and tells what happens."""

import signal
import sys
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from rich.console import Console
from rich.text import Text

from guardband.cli.band import link_letter
from guardband.cli.output import print_json, printable, stderr, stdout, warn
from guardband.cli.views import band_view, bands_view, event_line, status_view
from guardband.cli.wide_band import band_lines
from guardband.dashboard import DEFAULT_PORT
from guardband.live.bands import has_bands
from guardband.plots import check_figure_path
from guardband.sim.preflight import check_scenario
from guardband.sim.run import Event, Outcome, Run
from guardband.sim.scenario import Scenario
from guardband.sim.testbed import SimulatedTestbed, start_testbed
from guardband_agent.recording import prepare_folder
from guardband_protocol.errors import GuardbandError
from guardband_protocol.operator_messages import Status

_INDENT = len("  0.50 s  ")


@dataclass(frozen=True)
class Wishes:
    record: Path | None
    plot: Path | None
    dashboard: bool
    as_json: bool
    rtl_tcp: str | None


def tell(scenario: Scenario, wishes: Wishes, *, strict: bool) -> None:
    if wishes.plot:
        check_figure_path(wishes.plot)
    check_scenario(scenario, wishes.rtl_tcp)
    if wishes.record:
        prepare_folder(wishes.record, list(scenario.nodes))
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as for Ctrl-C
    console = stderr if wishes.as_json else stdout
    narrator = _Narrator(console)

    console.print(f"Starting the air, a controller and nodes {', '.join(scenario.nodes)}.")
    with ExitStack() as running:
        testbed = running.enter_context(
            start_testbed(scenario, wishes.record, rtl_tcp=wishes.rtl_tcp)
        )
        if wishes.dashboard:
            page = _start_dashboard(testbed)
            console.print(f"The dashboard is at {page}")
            console.print(f"Other commands take --controller {testbed.controller_url}")
            console.print(f"'guardband run' also takes --air {testbed.air_url}")
        narrator.begin(testbed.client.status())
        run = Run(scenario, testbed, narrator, strict=strict)
        with ExitStack() as listening:
            if wishes.plot:
                from guardband.sim.analyzer import spectrograms_of

                spectrograms = listening.enter_context(spectrograms_of(scenario, testbed))
            outcome = run.play(halt=not wishes.dashboard)
        if not wishes.dashboard:
            running.close()  # the recordings are whole once the agents have stopped
            if strict and outcome.actions_left:
                warn("The run ended before every link was asked for; give it more --seconds.")
            elif outcome.actions_left:
                warn(f"The run ended with {outcome.actions_left} of its actions yet to come.")

        _report(outcome, scenario.seconds, wishes)
        if wishes.plot:
            from guardband.plots.spectrogram import plot_run

            plot_run(spectrograms, outcome.tenures, scenario, wishes.plot)
            console.print(printable(f"plot: {wishes.plot}"))
        if wishes.dashboard:
            with suppress(KeyboardInterrupt):
                console.print(f"\nStill running for {page} until Ctrl-C.")
                run.play_on()


class _Narrator:
    """Prints events, and under them the band as it then stands, if that fits on a line."""

    def __init__(self, console: Console) -> None:
        self._console = console

    def begin(self, status: Status) -> None:
        self._console.print("\nThe nodes sense this band:\n")
        self._console.print(*self._band(status), sep="\n", end="\n\n")

    def hear(self, event: Event) -> None:
        when = f"{event.at_s:6.2f} s"
        self._console.print(event_line(when, event.subject, event.kind, event.reason))

    def see(self, status: Status) -> None:
        if has_bands(status):
            for band in status.bands:
                _, cells, *_ = band_lines(status, band, self._console.width)
                self._console.print(cells)
            return
        match self._band(status):
            case [_ruler, cells, _legend]:
                links = enumerate(status.links)
                key = "".join(f"  {link_letter(index)}={link.name}" for index, link in links)
                if len(cells) + len(key) <= self._console.width:
                    cells.append(key, "dim")
                self._console.print(cells)

    def _band(self, status: Status) -> list[Text]:
        if has_bands(status):
            return bands_view(status, self._console.width)
        lines = band_view(status, self._console.width - _INDENT).split()
        return [Text(" " * _INDENT) + line for line in lines]


def _start_dashboard(testbed: SimulatedTestbed) -> str:
    """On its usual port if that is free, since a tunnel may be waiting there."""
    command = ("dashboard", "--controller", testbed.controller_url, "--port")
    try:
        return testbed.daemons.start("dashboard", *command, DEFAULT_PORT).address()
    except GuardbandError:  # only to take a port shows that it is free
        testbed.daemons.stop([testbed.daemons.started.pop()])
        return testbed.daemons.start("dashboard", *command, 0).address()


def _report(outcome: Outcome, seconds: float, wishes: Wishes) -> None:
    if wishes.as_json:
        events = [vars(event) for event in outcome.events]
        print_json(outcome.status.model_dump() | {"seconds": seconds, "events": events})
        sys.stdout.flush()  # with a dashboard, the process is far from over
        return
    stdout.print(f"\nAfter {seconds:g} s of air time: ", end="")
    stdout.print(status_view(outcome.status, stdout.width), soft_wrap=False)
    if wishes.record:
        stdout.print(printable(f"recordings: {wishes.record}"))
