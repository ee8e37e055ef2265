"""The commands that run until they are stopped: air, controller and agent."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from guardband.cli.options import ConfigFile, ControllerUrl, Insecure, Keys, Record, RtlTcp
from guardband.cli.output import printable
from guardband_protocol.address import DEFAULT_AIR, DEFAULT_CONTROLLER, Address
from guardband_protocol.overrides import beside, override
from guardband_protocol.settings import load_settings

Listen = Annotated[
    str, typer.Option(metavar="URL", help="Where to listen; port 0 takes a free one.")
]
NodeName = Annotated[str | None, typer.Option("--name", metavar="NAME", help="This node's name.")]
RadioSpec = Annotated[
    str | None,
    typer.Option(
        "--radio",
        metavar="RADIO",
        help="sim:URL, soapy:ARGS, gnuradio:URL, sweep:- or a plugin's. [default: sim]",
    ),
]


def air(
    listen: Listen = DEFAULT_AIR,
    scenario: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Take paths, incumbents and programs from a scenario."),
    ] = None,
    rtl_tcp: RtlTcp = None,
    insecure: Insecure = False,
    wait_for_cue: Annotated[bool, typer.Option(hidden=True)] = False,
) -> None:
    """Run the simulated air, which carries the samples of sim radios and of programs.

    \b
    Example:
      guardband air --scenario examples/scenarios/wifi.toml
      guardband air --rtl-tcp 127.0.0.1:1234
    """
    from guardband.sim.air import serve
    from guardband.sim.scenario import Scenario, load_scenario

    start_logging()
    address = Address.parse(listen, example=DEFAULT_AIR)
    script = load_scenario(scenario) if scenario else Scenario()
    watched_at = Address.parse(rtl_tcp, example="127.0.0.1:1234") if rtl_tcp else None
    serve(address, script, rtl_tcp=watched_at, wait_for_cue=wait_for_cue, insecure=insecure)


def controller(
    listen: Listen = DEFAULT_CONTROLLER,
    state: Annotated[
        str,
        typer.Option(
            "--state",
            metavar="STATE",
            help="Where grants outlive a restart: a file, or etcd://HOST:PORT,.../NAME.",
        ),
    ] = "guardband.db",
    config: ConfigFile = None,
    algorithm: Annotated[
        str | None, typer.Option(metavar="NAME", help="How to assign. [default: exact]")
    ] = None,
    keys: Keys = None,
    insecure: Insecure = False,
) -> None:
    """Run the controller, which grants channels to links.

    \b
    Example:
      guardband controller --state testbed.db
      guardband controller --listen tcp://0.0.0.0:5570 --keys keys --config controller.toml
      guardband controller --state etcd://127.0.0.1:2379/lab
    """
    from guardband_controller.config import ControllerConfig
    from guardband_controller.server import serve
    from guardband_controller.state.etcd.place import place_of

    start_logging()
    settings = load_settings(config, ControllerConfig) if config else ControllerConfig()
    settings = override(settings, algorithm=algorithm, keys=keys or beside(config, settings.keys))
    place = place_of(state, settings.etcd.beside(config), insecure=insecure)
    serve(Address.parse(listen), place, settings, insecure=insecure)


def agent(
    name: NodeName = None,
    controller: ControllerUrl = None,
    radio: RadioSpec = None,
    config: ConfigFile = None,
    udp_in: Annotated[
        list[str] | None,
        typer.Option(metavar="PEER=HOST:PORT", help="Send datagrams that arrive here to PEER."),
    ] = None,
    udp_out: Annotated[
        list[str] | None,
        typer.Option(metavar="PEER=HOST:PORT", help="Deliver the packets of PEER there."),
    ] = None,
    tun: Annotated[
        list[str] | None,
        typer.Option(metavar="PEER=INTERFACE", help="Carry a TUN interface to and from PEER."),
    ] = None,
    sense_only: Annotated[bool, typer.Option("--sense-only", help="Take no links.")] = False,
    record: Record = None,
    keys: Keys = None,
    insecure: Insecure = False,
) -> None:
    """Run a node: sense the band, and transmit on what is granted.

    \b
    Example:
      guardband agent --name a
      guardband agent --name b --radio soapy:driver=uhd --config agent.toml
    """
    from guardband_agent.radios.sweep_pipe import drain_ahead

    drain_ahead(radio)  # before the imports, for which a sweep tool would not wait

    from guardband_agent.daemon import serve
    from guardband_agent.setup import load_node

    start_logging()
    node = load_node(
        config,
        name=name,
        controller=controller,
        radio=radio,
        keys=keys,
        insecure=insecure,
        sense_only=sense_only,
        record=record,
        traffic={"udp_in": udp_in or [], "udp_out": udp_out or [], "tun": tun or []},
    )
    drain_ahead(node.config.radio)
    serve(node)


class _OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        level = "" if record.levelno <= logging.INFO else f"{record.levelname.lower()}: "
        return f"{self.formatTime(record)} {level}{printable(record.message)}"


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine())
    logging.basicConfig(level=logging.INFO, handlers=[handler])
