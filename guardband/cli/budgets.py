"""`guardband explain` and `guardband defragment`."""

from collections.abc import Iterator
from typing import Annotated

import typer

from guardband.cli.holdings import sentence, warning_of
from guardband.cli.options import ControllerUrl, Insecure, Keys
from guardband.cli.output import AsJson, print_json, printable, stdout
from guardband.client import Client, Explanation
from guardband.live.ages import ago
from guardband_protocol.masks import format_channels
from guardband_protocol.operator_messages import Link
from guardband_protocol.times import format_moment
from guardband_protocol.waveform import AUTO_MCS


def explain(
    link: Annotated[str, typer.Argument(metavar="LINK", help="The link's name.")],
    controller: ControllerUrl = None,
    keys: Keys = None,
    insecure: Insecure = False,
    as_json: AsJson = False,
) -> None:
    """Show why a link is where it is: its signal, its three worst interferers and its margin.

    \b
    Example:
      guardband explain a-b
    """
    with Client(controller, keys=keys, insecure=insecure) as testbed:
        explanation = testbed.explain(link)
    if as_json:
        placed = explanation.placed
        print_json(
            {"link": explanation.link.model_dump(), "placed": placed and placed.model_dump()}
        )
    else:
        for line in _lines(explanation):
            stdout.print(printable(line))


def defragment(
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what would move.")] = False,
    controller: ControllerUrl = None,
    keys: Keys = None,
    insecure: Insecure = False,
    as_json: AsJson = False,
) -> None:
    """Repack running links with few moves, to win back guards and long blocks.

    A link that moves pauses for a moment, and its packets wait in its queue.

    \b
    Example:
      guardband defragment --dry-run
    """
    with Client(controller, keys=keys, insecure=insecure) as testbed:
        outcome = testbed.defragment(dry_run=dry_run)
    if as_json:
        print_json(outcome.model_dump())
        return
    for move in outcome.moves:
        route = f"from {format_channels(move.before)} to {format_channels(move.after)}"
        stdout.print(f"{move.link} {'would move' if dry_run else 'moved'} {route}")
    if outcome.moves:
        stdout.print(
            f"guards: {outcome.guards_before} to {outcome.guards_after}; longest idle block: "
            f"{outcome.longest_block_before} to {outcome.longest_block_after} channels"
        )
    else:
        stdout.print("no move would win a guard or a longer block")


def _why_no_budget(link: Link) -> str:
    if link.snr_db is None and (age := ago(link.measured_age_s)):
        return f"It has no budget, as {link.destination} last measured it{age}."
    return (
        f"It has no budget, as {link.destination} has not measured {link.source}, "
        "or the controller keeps none."
    )


def _lines(explanation: Explanation) -> Iterator[str]:
    link, placed, budget = explanation.link, explanation.placed, explanation.link.budget
    yield sentence(link)
    yield from warning_of(link)
    if placed:
        yield f"{placed.kind} at {format_moment(placed.time)}: {placed.reason}"
    if link.busy_share is not None:
        lost = link.packet_loss
        cost = "" if lost is None else f", and {lost:.0%} of its latest packets were lost"
        yield f"others are on its channels for {link.busy_share:.1%} of the time{cost}"
    if budget is None:
        if link.channels:
            yield _why_no_budget(link)
        return
    turned = f"turned down by {link.attenuation_db:g} dB" if link.attenuation_db else None
    age = ago(link.measured_age_s)
    measured = "" if link.snr_db is None else f", {link.snr_db:.1f} measured{age}"
    slowest = "its rate" if link.held_bps else "the slowest scheme"
    owed = slowest if link.mcs == AUTO_MCS else link.mcs
    yield ""
    yield f"signal  {budget.signal_db:5.1f} dB over the noise, {turned or 'at full power'}" + (
        " (fixed)" * (link.power == "fixed")
    )
    yield f"SINR    {budget.sinr_db:5.1f} dB predicted{measured}"
    yield (
        f"margin  {budget.margin_db:5.1f} dB in its worst channel, "
        f"over the {budget.needed_db:g} that {owed} needs"
    )
    yield ""
    yield "worst interferers, against the noise:" if budget.interferers else "nothing disturbs it"
    for each in budget.interferers:
        whose = "its own source" if each.link == link.name else f"{each.link} (node {each.source})"
        yield f"  {each.level_db:+5.1f} dB  {each.cause} of {whose}"
