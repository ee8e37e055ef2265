"""The commands that examine a node and a radio plugin: doctor and check-radio."""

import textwrap
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict
from typing import Annotated

import typer

from guardband.cli.daemons import NodeName, RadioSpec
from guardband.cli.options import ConfigFile, ControllerUrl, Insecure, Keys
from guardband.cli.output import AsJson, print_json, printable, stdout
from guardband.findings import Finding

_STYLES = {"ok": "green", "warning": "yellow", "failed": "red", "skipped": "dim"}
_VERDICT_WIDTH = 9


def doctor(
    name: NodeName = None,
    controller: ControllerUrl = None,
    radio: RadioSpec = None,
    config: ConfigFile = None,
    keys: Keys = None,
    insecure: Insecure = False,
    as_json: AsJson = False,
) -> None:
    """Check a node, and say how to mend what is wrong.

    Give it the flags of the node's agent. It checks the keys, the way to the controller, SoapySDR's
    bindings, the device, and the sample rate that this CPU can hold.

    \b
    Example:
      guardband doctor --name a --radio soapy:driver=uhd --config agent.toml
    """
    from guardband.doctor.examination import examine
    from guardband_agent.config import AgentConfig
    from guardband_agent.setup import load_node
    from guardband_protocol.settings import load_settings

    written = load_settings(config, AgentConfig) if config else AgentConfig()
    if not (name or written.name or keys or written.keys):
        name = "doctor"  # only keys depend on the name
    node = load_node(
        config, name=name, controller=controller, radio=radio, keys=keys, insecure=insecure
    )
    _report(examine(node), as_json, name_width=12)


def check_radio(
    radio: Annotated[str, typer.Argument(metavar="RADIO", help="As for 'agent --radio'.")],
    witness: Annotated[
        str | None,
        typer.Option(
            metavar="RADIO",
            help="A radio that hears this one over a cable, or 'self' if it hears itself. "
            "With a witness, the checks transmit without a grant.",
        ),
    ] = None,
    config: ConfigFile = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="CHECK", help="Run just this check.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run the conformance suite on a radio plugin.

    The band plan and the radio's options come from an agent's config.

    \b
    Example:
      guardband air &
      guardband check-radio sim --witness sim
    """
    from guardband.conformance.bench import Device
    from guardband.conformance.suite import run_suite
    from guardband_agent.setup import load_node
    from guardband_protocol.plan import BandPlan

    def device(name: str, spec: str) -> Device:
        node = load_node(config, name=name, radio=spec)
        return Device(node.radio, node.radio_setup(node.config.plan or BandPlan()))

    subject = device("subject", radio)
    listener = subject if witness == "self" else device("witness", witness) if witness else None
    _report(run_suite(subject, listener, only or ()), as_json, name_width=20)


def _report(findings: Iterable[Finding], as_json: bool, name_width: int) -> None:
    """Prints each finding as it comes, and exits with 1 if any has failed."""
    seen = []
    for finding in findings:
        seen.append(finding)
        if not as_json:
            _print(finding, name_width)
    counts = Counter(finding.verdict for finding in seen)
    if as_json:
        print_json({"ok": not counts["failed"], "checks": [asdict(each) for each in seen]})
    else:
        stdout.print("\n" + ", ".join(f"{count} {verdict}" for verdict, count in counts.items()))
    if counts["failed"]:
        raise typer.Exit(1)


def _print(finding: Finding, name_width: int) -> None:
    detail, indent = printable(finding.detail), _VERDICT_WIDTH + name_width
    if stdout.is_terminal:
        width = max(30, stdout.width - indent)
        lines = textwrap.wrap(detail, width, break_long_words=False, break_on_hyphens=False)
        detail = ("\n" + " " * indent).join(lines)
    stdout.print(f"{finding.verdict:{_VERDICT_WIDTH}}", style=_STYLES[finding.verdict], end="")
    stdout.print(f"{finding.check:{name_width}}{detail}")
