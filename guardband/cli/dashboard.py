"""`guardband dashboard`."""

import re
from typing import Annotated

import typer

from guardband.cli.daemons import start_logging
from guardband.cli.options import ControllerUrl, Insecure, Keys
from guardband.dashboard import DEFAULT_PORT
from guardband_protocol.address import Address
from guardband_protocol.errors import BadInput, quoted


def dashboard(
    port: Annotated[
        int, typer.Option(metavar="P", help="Where to listen; 0 takes a free port.")
    ] = DEFAULT_PORT,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Beyond loopback, this needs --insecure.")
    ] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A host name that browsers may use. Repeatable."),
    ] = None,
    controller: ControllerUrl = None,
    keys: Keys = None,
    insecure: Insecure = False,
) -> None:
    """Serve a read-only web page of the testbed, and /metrics.

    \b
    Example:
      guardband dashboard
      guardband dashboard --host 0.0.0.0 --insecure --allow-host rack.example.org
    """
    from guardband.client import Client
    from guardband.dashboard.server import serve
    from guardband.live.follower import PATIENCE_S

    listen = _address(host, port)
    if not (listen.loopback or insecure):
        raise BadInput(
            f"The dashboard has no login, so anyone who reaches {listen.host} can see the "
            "testbed; use an SSH tunnel to 127.0.0.1, or give --insecure."
        )
    for name in allow_host or ():
        if not re.fullmatch(r"[\w.-]+", name, re.ASCII):
            raise BadInput(f"{quoted(name)} is not a host name; write it like rack.example.org.")
    client = Client(controller, keys=keys, insecure=insecure, timeout_s=PATIENCE_S)
    start_logging()
    serve(listen, client, allow_host or ())


def _address(host: str, port: int) -> Address:
    if not 0 <= port <= 65_535:
        raise BadInput(f"There is no port {port}; they run from 0 to 65535.")
    try:
        return Address.parse(f"[{host.strip('[]')}]:{port}" if ":" in host else f"{host}:{port}")
    except BadInput:
        raise BadInput(f"{quoted(host)} is not an address; write it like 127.0.0.1.") from None
