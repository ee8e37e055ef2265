"""The commands that examine a node and a radio plugin: doctor and check-radio."""

import textwrap
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict
from typing import Annotated

import typer

from guardband.cli.options import ConfigFile
from guardband.cli.output import AsJson, print_json, printable, stdout
from guardband.findings import Finding

_STYLES = {"ok": "green", "warning": "yellow", "failed": "red", "skipped": "dim"}
_INDENT = 28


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
    _report(run_suite(subject, listener, only or ()), as_json)


def _report(findings: Iterable[Finding], as_json: bool) -> None:
    """Prints each finding as it comes, and exits with 1 if any has failed."""
    seen = []
    for finding in findings:
        seen.append(finding)
        if not as_json:
            _print(finding)
    counts = Counter(finding.verdict for finding in seen)
    if as_json:
        print_json({"ok": not counts["failed"], "checks": [asdict(each) for each in seen]})
    else:
        stdout.print("\n" + ", ".join(f"{count} {verdict}" for verdict, count in counts.items()))
    if counts["failed"]:
        raise typer.Exit(1)


def _print(finding: Finding) -> None:
    detail = printable(finding.detail)
    if stdout.is_terminal:
        width = max(30, stdout.width - _INDENT)
        lines = textwrap.wrap(detail, width, break_long_words=False, break_on_hyphens=False)
        detail = ("\n" + " " * _INDENT).join(lines)
    stdout.print(f"{finding.verdict:8}", style=_STYLES[finding.verdict], end="")
    stdout.print(f"{finding.check:{_INDENT - 8}}{detail}")
