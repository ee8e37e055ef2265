"""The table of commands. Only the one that runs is imported, so that each starts quickly."""

import gc
from collections import UserDict
from importlib import import_module
from typing import Any, NamedTuple

import typer
from typer.core import TyperGroup


class Entry(NamedTuple):
    name: str
    """Also the name of its function, with '_' for '-'."""
    module: str
    summary: str


SECTIONS = {
    "Simulate": [
        Entry("demo", "simulate", "Run a whole testbed on simulated air. Needs no hardware."),
        Entry("sim", "simulate", "Run a scenario of nodes, incumbents and timed requests."),
    ],
    "Plan": [
        Entry("assign", "assign", "Choose channels from a map or a capture."),
        Entry("sense", "sense", "Find the busy channels in a capture."),
        Entry("evaluate", "evaluate", "Compare the algorithms, as the paper does."),
    ],
    "Set up a testbed": [
        Entry("controller", "daemons", "Run the controller, which grants channels to links."),
        Entry("agent", "daemons", "Run a node, which senses and transmits."),
        Entry("air", "daemons", "Run the simulated air, for nodes without hardware."),
        Entry("keys", "keys", "Make, enrol and revoke keys, and set their roles."),
        Entry("backup", "backup", "Save the controller's state in one file."),
        Entry("restore", "backup", "Put a backup in the place of a controller's state."),
        Entry("gnuradio", "gnuradio", "Write the GNU Radio blocks and an example flowgraph."),
        Entry("doctor", "doctor", "Check a node, and say how to mend what is wrong."),
        Entry("check-radio", "doctor", "Run the conformance suite on a radio plugin."),
    ],
    "Use it": [
        Entry("request", "links", "Set up a one-way link between two nodes."),
        Entry("resize", "links", "Give a link more or fewer channels."),
        Entry("extend", "links", "Move the end of a link, a reservation or a booking."),
        Entry("release", "links", "End a link, a reservation or a booking."),
        Entry("reserve", "reservations", "Hold channels for a program of your own."),
        Entry("run", "reservations", "Run a program on channels that are held for it."),
    ],
    "Look after it": [
        Entry("stop", "oversight", "Silence the whole testbed, until an admin resumes it."),
        Entry("resume", "oversight", "End a stop."),
        Entry("node", "oversight", "Ignore or trust a node's sensing, or forget a node."),
        Entry("block", "links", "Keep links off some channels."),
        Entry("unblock", "links", "Let links use blocked channels again."),
        Entry("defragment", "budgets", "Repack running links, to win back guards and long blocks."),
        Entry("calibrate", "calibration", "Measure the nodes' frequency errors and paths now."),
        Entry("baseline", "calibration", "Record the nodes' own spurs, while the band is quiet."),
    ],
    "Watch it": [
        Entry("status", "status", "Show the band, the links and the nodes; live with --watch."),
        Entry("schedule", "schedule", "Show who holds what, and what is booked."),
        Entry("explain", "budgets", "Show why a link is where it is, and what disturbs it."),
        Entry("paths", "calibration", "Show who hears whom, and how well."),
        Entry("history", "status", "Show the controller's decisions and their reasons."),
        Entry("dashboard", "dashboard", "Serve a read-only web page, and /metrics."),
    ],
}


class LazyGroup(TyperGroup):
    """Its arguments are `Any` because typer does not export Click's types."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.commands = _Commands((each.name, each) for part in SECTIONS.values() for each in part)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for title, entries in SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(entry.name.ljust(width), entry.summary) for entry in entries])


class _Commands(UserDict[str, Any]):
    """Holds entries, and gives out their commands."""

    def __getitem__(self, name: str) -> Any:
        target = _load(self.data[name])
        holder = typer.Typer(add_completion=False, rich_markup_mode=None)
        if isinstance(target, typer.Typer):
            holder.add_typer(target, name=name)
        else:
            holder.command(name)(target)
        return typer.main.get_group(holder).commands[name]


def _load(entry: Entry) -> Any:
    # Imports make many objects and next to no garbage, so looking for it, now or at exit, is waste.
    gc.disable()
    try:
        module = import_module(f"guardband.cli.{entry.module}")
    finally:
        gc.freeze()
        gc.enable()
    return getattr(module, entry.name.replace("-", "_"))
