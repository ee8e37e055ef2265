"""Soundings: one node at a time sends a few empty frames, and all the others measure them.

1. A sounding is a grant like any other: leased, clear of all else by its source's stray, and held
   until it is off the air.
2. It always ends, heard or not, and whoever waited for it goes on.
3. Under spatial reuse it counts that a node has not heard it. So the roll is called before it is
   sent and afterwards, and only a node that was listening at both is known to have been.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf

from guardband_controller.calibration.frequencies import Frequencies
from guardband_controller.calibration.paths import Paths
from guardband_controller.config import ControllerConfig
from guardband_controller.effects import Effects
from guardband_controller.ledger.holdings import Link
from guardband_controller.ledger.ledger import Grants
from guardband_controller.nodes.roster import Node, Roster, list_names
from guardband_controller.occupancy.occupancy import Occupancy
from guardband_controller.placement.availability import describe
from guardband_controller.placement.placer import Placement
from guardband_controller.sounding.placer import Stage
from guardband_protocol.calibration import Crystal, search_reach_hz
from guardband_protocol.node_messages import Heartbeat
from guardband_protocol.operator_messages import Sounding
from guardband_protocol.units import format_quantity

_START_WAIT_S = 2.0  # for the band's first reports, and for the source's latest correction
_GRACE_S = 0.2  # for the last frames to pass through the listeners' buffers
_PATIENCE_S, _PATIENCE_SYMBOLS = 2.0, 400
_RETRY_S = 30.0
_ROLL_CALL_S = 0.3


@dataclass
class _Run:
    grant: Link
    crystal: Crystal | None
    listeners: set[str]
    ends_at: float
    heard_by: set[str] = field(default_factory=set)
    called_at: float = -inf
    present: set[str] = field(default_factory=set)
    present_before: set[str] = field(default_factory=set)
    sent: bool = False


@dataclass
class Soundings:
    config: ControllerConfig
    roster: Roster
    grants: Grants
    placement: Placement
    occupancy: Occupancy
    frequencies: Frequencies
    paths: Paths
    effects: Effects
    new_token: Callable[[], str]

    def __post_init__(self) -> None:
        self._asked_at: dict[str, float] = {}
        self._ended_at: dict[str, float] = {}
        self._run: _Run | None = None
        self.stage = Stage(self.placement.room, self.placement.budgets)
        self.roll_call = 0
        self.latest: tuple[Link, int] | None = None
        """With its channels. What was measured of it may come in after it has ended."""
        self.outcomes: dict[str, Sounding] = {}
        self.warnings: dict[str, str] = {}
        """For each node that has not been heard since a sounding of it failed."""

    def ask(self, node: Node, now: float) -> None:
        self._asked_at.setdefault(node.name, now)

    def is_pending(self, node: str) -> bool:
        return node in self._asked_at

    def is_needed(self, source: Node, destination: Node) -> bool:
        """Whether a link between these two should wait for a sounding."""
        if not (self.config.sounding and source.crystal):
            return False
        since = self.frequencies.new_since(source.name)
        if destination.listens and self.frequencies.error_hz(destination.name) is None:
            since = max(since, self.frequencies.new_since(destination.name))
        if source.name not in self._ended_at and self.placement.budgets.in_use:
            return True  # an earlier controller may have, but what it measured is gone
        return self._ended_at.get(source.name, -inf) < since

    def prepare(self, source: Node, destination: Node, now: float) -> bool:
        """Asks for the sounding that a link needs first, if any. Says whether one is pending."""
        if self.is_needed(source, destination):
            self.ask(source, now)
        return self.is_pending(source.name)

    def try_again(self, source: Node, now: float) -> bool:
        """Asks for a sounding, if that may win back distance. Says whether it did."""
        if self.frequencies.stray(source.name):
            self.ask_again(source, now)
        return self.is_pending(source.name)

    def ask_again(self, source: Node, now: float, *, or_before: float = -inf) -> bool:
        """If its last sounding is long past, or ended before that time. Says whether one is due."""
        ended_at = self._ended_at.get(source.name, -inf)
        if self.config.sounding and source.crystal and ended_at < max(now - _RETRY_S, or_before):
            self.ask(source, now)
        return self.is_pending(source.name)

    def hear_roll_call(self, listener: str, heartbeat: Heartbeat) -> None:
        run = self._run
        if (
            run
            and heartbeat.roll_call == self.roll_call
            and run.grant.record.name in heartbeat.seeking
        ):
            run.present.add(listener)

    def heard_by(self, listener: str) -> None:
        if self._run:
            self._run.heard_by.add(listener)

    def forget(self, node: str) -> None:
        for table in (self._ended_at, self.outcomes, self.warnings):
            table.pop(node, None)

    def end_if_done(self, now: float) -> bool:
        run = self._run
        if run is None:
            return False
        source = run.grant.source
        if not run.sent and source.sounded == run.grant.record.name:
            run.sent, run.ends_at = True, now + _GRACE_S
        cut_short = self._hindrance(source) or self.placement.intrusion(run.grant)
        if source.crystal != run.crystal:
            cut_short = cut_short or "its radio was opened anew"
        unheard_by = run.listeners - run.heard_by
        if not cut_short and unheard_by and self._goes_on(run, unheard_by, now):
            return False
        self._run = None
        where = describe(run.grant.channels)
        deafened = self.placement.budgets.deafened(unheard_by, run.grant.channels)
        self.grants.end_sounding()
        if not cut_short and (run.sent or not unheard_by):
            missed = unheard_by - (run.present_before & run.present) | deafened
            self.grants.isolation.survey(source.name, run.grant.made_at, run.heard_by, missed)
        if run.sent:
            for listener in unheard_by - deafened:
                if not self.grants.is_source(listener):  # which may be deaf while it sends
                    self.paths.lose(source.name, listener)
        if run.heard_by:
            self._finish(source.name, now, heard_by=sorted(run.heard_by), where=where)
        else:
            self._finish(source.name, now, cut_short or self._unheard(run))
        return True

    def start_next(self, now: float) -> bool:
        """Says whether a sounding started, or was given up, or links go on after one."""
        if self._run:
            return False
        if self.stage.cleared_for not in (None, *self._asked_at):
            if self.grants.sounding_nodes():
                return False
            self.stage.resume(now)
            return True
        if not (self._asked_at and self.placement.open):
            return False
        name, asked_at = next(iter(self._asked_at.items()))
        source = self.roster.nodes.get(name)
        if source is None or (problem := self._hindrance(source)):
            self._finish(name, now, problem if source else "it has left")
            return True
        channels = self.stage.choose(name)
        has_hope = not channels and (self.occupancy.unknown or self.stage.clear(name, now))
        ready = self.frequencies.is_corrected(name) and not (has_hope or self._is_early(now))
        if not ready and now < max(asked_at, *self._ended_at.values(), -inf) + _START_WAIT_S:
            return False
        listeners = {each.name for each in self.roster.nodes.values() if each.listens} - {name}
        if not listeners:
            self._finish(name, now, "no other node has a radio and an agent that can measure it")
        elif not self.frequencies.is_corrected(name):
            self._finish(name, now, "it did not take its correction; check its agent")
        elif not channels:
            self._finish(name, now, "no channel was idle and far enough from all else")
        else:
            self._start(source, channels, listeners, now)
        return True

    def _is_early(self, now: float) -> bool:
        """A node can tell a level only once it knows its noise."""
        return any(
            now < node.joined_at + _START_WAIT_S and not self.occupancy.senses(node.name)
            for node in self.roster.nodes.values()
            if node.listens
        )

    def _start(self, source: Node, channels: int, listeners: set[str], now: float) -> None:
        plan = self.config.plan
        patience_s = _PATIENCE_S + _PATIENCE_SYMBOLS * plan.symbol_samples / plan.sample_rate_hz
        grant = self.grants.start_sounding(f"sounding-{self.new_token()}", source, channels, now)
        self.latest = grant, channels
        self._run = _Run(grant, source.crystal, listeners, now + patience_s)
        grant.withheld = self.config.spatial_reuse
        self._call_roll(self._run, listeners, now)

    def _call_roll(self, run: _Run, listeners: set[str], now: float) -> None:
        self.roll_call += self.config.spatial_reuse
        run.present, run.called_at = set(), now
        for listener in sorted(listeners & self.roster.nodes.keys()):
            self.grants.renew(self.roster.nodes[listener], now)

    def _goes_on(self, run: _Run, unheard_by: set[str], now: float) -> bool:
        awaits_answers = not run.present >= unheard_by and now < run.called_at + _ROLL_CALL_S
        if run.grant.withheld and not awaits_answers:
            run.grant.withheld, run.present_before = False, set(run.present)
            self.grants.renew(run.grant.source, now)
        if now < run.ends_at or not (run.sent and self.config.spatial_reuse):
            return now < run.ends_at
        if run.called_at < run.ends_at:
            self._call_roll(run, unheard_by, now)
            return True
        return awaits_answers

    def _hindrance(self, source: Node) -> str | None:
        if self.placement.stopped:
            return "the testbed is stopped"
        if hindrance := source.hindrance(as_source=True):
            return hindrance
        return None if source.crystal and source.session else "its agent has left"

    def _unheard(self, run: _Run) -> str:
        if not run.sent:
            return "it did not send it in time; check its agent, and its machine's load"
        reach = format_quantity(search_reach_hz(self.config.plan), "Hz", digits=3)
        return (
            f"none of {list_names(run.listeners)} heard it; check its antenna and its gain, and "
            f"that its carrier is within the {reach} that they search"
        )

    def _finish(
        self,
        node: str,
        now: float,
        problem: str | None = None,
        *,
        heard_by: list[str] | None = None,
        where: str = "",
    ) -> None:
        del self._asked_at[node]
        self._ended_at[node] = now
        self.outcomes[node] = Sounding(source=node, heard_by=heard_by or [], problem=problem)
        if problem:
            self.warnings[node] = f"Its sounding measured nothing, as {problem}."
            self.effects.note("unheard", node, f"its sounding measured nothing, as {problem}")
        else:
            self.effects.note("sounded", node, f"on {where}, heard by {list_names(heard_by or [])}")
