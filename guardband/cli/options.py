"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from guardband_protocol.address import DEFAULT_CONTROLLER

ControllerUrl = Annotated[
    str | None,
    typer.Option(
        "--controller",
        metavar="URL",
        envvar="GUARDBAND_CONTROLLER",
        help=f"The controller's address, or several with commas. [default: {DEFAULT_CONTROLLER}]",
    ),
]
Keys = Annotated[
    Path | None,
    typer.Option("--keys", metavar="DIR", envvar="GUARDBAND_KEYS", help="The folder of keys."),
]
Insecure = Annotated[
    bool, typer.Option("--insecure", help="Do without keys, although not on loopback.")
]
For = Annotated[str | None, typer.Option("--for", metavar="D", help="How long, like 20m or 1h30m.")]
Until = Annotated[
    str | None,
    typer.Option("--until", metavar="T", help="The end, like 14:00 or '2027-01-05 14:00'."),
]
At = Annotated[str | None, typer.Option("--at", metavar="T", help="Book it from this time on.")]
Priority = Annotated[
    int, typer.Option("--priority", metavar="N", help="Without room, a higher suspends a lower.")
]
ConfigFile = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="A TOML file of settings.")
]
RtlTcp = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Serve the air to gqrx, SDR++ or rtl_433."),
]
Record = Annotated[
    Path | None,
    typer.Option("--record", metavar="DIR", help="Write NODE-tx and NODE-rx SigMF recordings."),
]
InBand = Annotated[
    str | None, typer.Option("--band", metavar="NAME", help="One of the testbed's bands.")
]
