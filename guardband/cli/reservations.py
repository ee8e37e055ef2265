"""`guardband reserve` and `guardband run`: spectrum for programs that know nothing of us."""

import signal
import sys
from contextlib import closing
from typing import Annotated

import typer

from guardband.cli.holdings import show
from guardband.cli.options import At, ControllerUrl, For, InBand, Insecure, Keys, Priority, Until
from guardband.cli.output import AsJson, printable, stderr
from guardband.client import Client, place, wish
from guardband.talk import Talk, build
from guardband_protocol.errors import BadInput, GuardbandError
from guardband_protocol.fields import check_name
from guardband_protocol.sharing_messages import Reserve
from guardband_protocol.units import parse_quantity

Width = Annotated[
    str, typer.Option("--width", metavar="W", help="In hertz, like 200k; rounded up to channels.")
]
Name = Annotated[str | None, typer.Option("--name", metavar="NAME", help="[default: OWNER-band]")]

Center = Annotated[str | None, typer.Option("--center", metavar="F", help="Just here, like 3450M.")]
Raster = Annotated[
    str | None,
    typer.Option("--raster", metavar="R", help="Centred on a multiple of this, like 100k."),
]
Duplex = Annotated[
    str | None,
    typer.Option("--duplex", metavar="D", help="With an uplink this far above, like -45M."),
]
Carrier = Annotated[
    str | None,
    typer.Option("--carrier", metavar="NAME", help="An operating band, like lte-7 or nr-78."),
]

_PATIENCE_S = 20.0


def reserve(
    width: Width,
    name: Name = None,
    duration: For = None,
    until: Until = None,
    at: At = None,
    priority: Priority = 0,
    band: InBand = None,
    center: Center = None,
    raster: Raster = None,
    duplex: Duplex = None,
    carrier: Carrier = None,
    controller: ControllerUrl = None,
    keys: Keys = None,
    insecure: Insecure = False,
    as_json: AsJson = False,
) -> None:
    """Hold one run of channels and its guards, for a program of your own. Needs no agent.

    Nothing makes that program stop when the reservation is lost. 'guardband run' does.

    \b
    Example:
      guardband reserve --width 200k --for 1h
      guardband reserve --width 20M --carrier nr-78
    """
    with Client(controller, keys=keys, insecure=insecure) as testbed:
        held = testbed.reserve(
            width,
            name=name,
            duration=duration,
            until=until,
            at=at,
            priority=priority,
            band=band,
            center=center,
            raster=raster,
            duplex=duplex,
            carrier=carrier,
        )
    show(held, as_json)


def run(
    width: Width,
    command: Annotated[list[str] | None, typer.Argument(metavar="-- COMMAND...")] = None,
    restart: Annotated[
        bool, typer.Option("--restart", help="After a loss, start it again on new channels.")
    ] = False,
    name: Name = None,
    duration: For = None,
    until: Until = None,
    at: At = None,
    priority: Priority = 0,
    band: InBand = None,
    center: Center = None,
    raster: Raster = None,
    duplex: Duplex = None,
    carrier: Carrier = None,
    air: Annotated[
        str | None,
        typer.Option("--air", metavar="URL", help="Give it a radio on this simulated air."),
    ] = None,
    sample_rate: Annotated[
        str | None, typer.Option("--sample-rate", metavar="R", help="That radio's, like 1.92M.")
    ] = None,
    controller: ControllerUrl = None,
    keys: Keys = None,
    insecure: Insecure = False,
) -> None:
    """Run a command on channels that are held for it, and end it if they are lost.

    It finds them in GUARDBAND_LOW_HZ, GUARDBAND_HIGH_HZ, GUARDBAND_CENTER_HZ and
    GUARDBAND_WIDTH_HZ, and if it has them, GUARDBAND_UPLINK_CENTER_HZ and GUARDBAND_ARFCN. With
    --air, its radio is at GUARDBAND_TX_URL and GUARDBAND_RX_URL. Its streams, signals and exit code
    are passed on.

    \b
    Example:
      guardband run --width 200k -- sh -c 'hackrf_transfer -t iq -f $GUARDBAND_CENTER_HZ'
      guardband run --width 250k --air 127.0.0.1:5580 --sample-rate 250k -- ./flowgraph.py
    """
    if sys.platform != "linux":
        raise GuardbandError("Only on Linux can 'run' be sure to end a command's children.")
    from guardband.running.rehearsal import Rehearsal
    from guardband.running.run import PASSED_ON, Run, check_command

    check_command(command or ())
    name = name if name is None else check_name(name, "reservation")
    terms = wish(duration, until, at, priority) | place(band, center, raster, duplex, carrier)
    order = build(Reserve, width=width, name=name, **terms)
    if (air is None) != (sample_rate is None):
        raise BadInput("--air and --sample-rate go together, as the wire does not say the rate.")
    signal.pthread_sigmask(signal.SIG_BLOCK, PASSED_ON)
    rehearsal = Rehearsal(air, parse_quantity(sample_rate or ""), _say) if air is not None else None
    with closing(Talk(controller, keys, None, insecure, _PATIENCE_S)) as talk:
        code = Run(talk, order, command or (), restart, _say, rehearsal).to_the_end()
    raise typer.Exit(code)


def _say(line: str) -> None:
    stderr.print(f"guardband: {printable(line)}", style="dim")
