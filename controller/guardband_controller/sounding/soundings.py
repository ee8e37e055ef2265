"""Soundings: one node at a time sends a few empty frames, and all the others measure them.

1. A sounding is a holding like any other: leased, clear of all else by its source's uncertainty,
   and held until it is off the air.
2. It always ends, heard or not, and whoever waited for it goes on.
3. Under spatial reuse it counts that a node has not heard it. So the roll is called before it is
   sent and afterwards, and only a node that was listening at both is known to have been.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from guardband_controller.calibration.paths import Paths
from guardband_controller.causes import Cause, HeardBy, NobodyHeard, Reason
from guardband_controller.events import Decision, Kind
from guardband_controller.ledger.holdings import Holding, Link, Sounding
from guardband_controller.ledger.life import State
from guardband_controller.nodes.endpoints import Node
from guardband_controller.placement.availability import Availability
from guardband_controller.placement.budgets import Budgets
from guardband_controller.placement.windows import Windows
from guardband_controller.sounding.gathering import Gathering
from guardband_controller.sounding.placer import SoundingPlacer
from guardband_protocol.calibration import Crystal, search_reach_hz
from guardband_protocol.node_messages import Heartbeat

_START_WAIT_S = 2.0  # for the band's first reports, and for the source's latest correction
_GRACE_S = 0.2  # for the last frames to pass through the listeners' buffers
_PATIENCE_S, _PATIENCE_SYMBOLS = 2.0, 400
_RETRY_S = 30.0
_ROLL_CALL_S = 0.3


class Outcome(NamedTuple):
    at: float
    heard_by: Collection[str]
    problem: Cause | None


@dataclass
class _Run:
    sounding: Sounding
    crystal: Crystal | None
    unheard_by: set[str]
    ends_at: float
    listeners: frozenset[str]
    heard_by: set[str] = field(default_factory=set)
    is_sent: bool = False
    called_at: float = -inf
    absent: set[str] = field(default_factory=set)
    """Those that have neither heard it, nor answered the latest roll call."""
    absent_before: set[str] | None = None
    """Likewise of the first roll call, once that is over."""


class Soundings:
    def __init__(
        self, availability: Availability, windows: Windows, paths: Paths, budgets: Budgets
    ) -> None:
        self._availability = availability
        self._testbed, self._ledger = availability.testbed, availability.ledger
        self._occupancy, self._frequencies = availability.occupancy, availability.frequencies
        self._roster = availability.roster
        self._paths = paths
        self._budgets = budgets
        self._placer = SoundingPlacer(availability, budgets)
        self._gathering = Gathering(availability, windows)
        self._asked_at: dict[str, float] = {}
        self._ended_at = -inf
        self._run: _Run | None = None
        self._recent: list[Sounding] = []
        self.roll_call = 0
        self.latest: tuple[Sounding, int] | None = None
        """With its channels. What was measured of it may come in after it has ended."""
        self.outcomes: dict[str, Outcome] = {}
        self.unheard: dict[str, Cause] = {}
        """For each node that has not been heard since a sounding of it failed, why it did."""

    @property
    def current(self) -> Sounding | None:
        return self._run.sounding if self._run else None

    def on_air(self) -> set[str]:
        """The nodes whose soundings may be."""
        self._recent = [each for each in self._recent if each.occupied]
        return {each.source.name for each in self._recent}

    def has_room(self, source: Node) -> bool:
        return bool(self._testbed.config.spatial_reuse or self._placer.idle(self._draft(source)))

    def ask(self, node: Node) -> None:
        self._asked_at.setdefault(node.name, self._testbed.now)

    def ask_again(self, source: Node, *, or_before: float = -inf) -> bool:
        """If its last sounding is long past, or ended before that time. Says whether one is due."""
        is_old = self._last_at(source) < max(self._testbed.now - _RETRY_S, or_before)
        if self._testbed.config.sounding and source.crystal and is_old:
            self.ask(source)
        return self.is_pending(source.name)

    def is_pending(self, node: str) -> bool:
        return node in self._asked_at

    def is_needed(self, source: Node, destination: Node) -> bool:
        """Whether a link between these two should wait for a sounding."""
        if not (self._testbed.config.sounding and source.crystal):
            return False
        if not (self._is_here(source) and self._is_here(destination)):
            return True
        since = self._frequencies.new_since(source.name)
        if destination.listens and self._frequencies.error_hz(destination.name) is None:
            since = max(since, self._frequencies.new_since(destination.name))
        if source.name not in self.outcomes and self._budgets.in_use:
            return True  # an earlier controller may have sounded it, but its levels are gone
        return self._last_at(source) < since

    def ask_for(self, link: Link) -> bool:
        """Asks for the sounding that a link needs first, if any. Says whether one is pending."""
        if self.is_needed(link.source, link.destination):
            self.ask(link.source)
        return self.is_pending(link.source.name)

    def may_start(self, holding: Holding) -> bool:
        """Not a sounding whose first roll call is still open."""
        run = self._run
        return not (run and run.sounding is holding and run.absent_before is None)

    def hear_roll_call(self, listener: str, heartbeat: Heartbeat) -> None:
        run = self._run
        if run and heartbeat.roll_call == self.roll_call and run.sounding.name in heartbeat.seeking:
            run.absent.discard(listener)

    def note_sent(self, name: str | None) -> None:
        if (run := self._run) and not run.is_sent and name == run.sounding.name:
            run.is_sent, run.ends_at = True, self._testbed.now + _GRACE_S

    def note_heard(self, listener: str) -> None:
        if run := self._run:
            run.heard_by.add(listener)
            run.unheard_by.discard(listener)
            run.absent.discard(listener)

    def forget(self, nodes: Collection[str]) -> None:
        for node in nodes:
            self.outcomes.pop(node, None)
            self.unheard.pop(node, None)

    def end_if_done(self) -> bool:
        if (run := self._run) is None:
            return False
        sounding, source, channels = run.sounding, run.sounding.source, run.sounding.channels
        cut_short = self._hindrance(source) or self._availability.intrusion(sounding)
        if source.crystal is not run.crystal and source.crystal != run.crystal:
            cut_short = cut_short or Reason.RADIO_REOPENED
        if not cut_short and run.unheard_by and self._goes_on(run):
            return False
        self._run, deaf = None, self._budgets.desensitised(run.unheard_by, channels)
        self._ledger.release(sounding)
        if not cut_short and (run.is_sent or not run.unheard_by):
            missed = run.unheard_by & (run.absent | (run.absent_before or set())) | deaf
            if self._ledger.grid.tunes:
                missed |= self._occupancy.isolation.listeners() - run.listeners
            self._occupancy.isolation.survey(source.name, sounding.made_at, run.heard_by, missed)
        for listener in sorted(run.unheard_by - deaf) if run.is_sent else ():
            links = self._ledger.links_at[listener]
            # A node may be deaf while it sends.
            if not any(link.source_channels and link.source.name == listener for link in links):
                self._paths.lose(source.name, listener)
        unheard = NobodyHeard(run.unheard_by, search_reach_hz(self._ledger.plan))
        problem = cut_short or (unheard if run.is_sent else Reason.NOT_SENT)
        self._finish(source.name, None if run.heard_by else problem, run.heard_by, channels)
        return True

    def start_next(self) -> None:
        if self._run:
            return
        if self._placer.cleared_for is not None and self._placer.cleared_for not in self._asked_at:
            if self.on_air():
                return
            self._placer.resume()
        while self._asked_at and self._testbed.is_open:
            name = next(iter(self._asked_at))
            source = self._roster.nodes.get(name)
            if source is None or (problem := self._hindrance(source)):
                self._finish(name, problem if source else Reason.AGENT_LEFT)
            else:
                self._start(source)
                return

    def _start(self, source: Node) -> None:
        name, now, plan = source.name, self._testbed.now, self._ledger.plan
        may_wait = now < max(self._asked_at[name], self._ended_at) + _START_WAIT_S
        is_corrected, sounding = self._frequencies.is_corrected(name), self._draft(source)
        if not self._gathering.is_complete(sounding) and may_wait:
            return
        listeners = [
            n for n in self._roster.nodes.values() if n.listens and n.window == source.window
        ]
        channels = self._placer.choose(sounding)
        has_hope = not channels and (self._occupancy.unknown or self._placer.clear(sounding))
        if may_wait and (has_hope or not is_corrected or any(map(self._is_new, listeners))):
            return
        if not (unheard_by := {node.name for node in listeners} - {name}):
            self._finish(name, Reason.NO_LISTENER)
        elif not (is_corrected and channels):
            self._finish(name, Reason.NO_IDLE_CHANNEL if is_corrected else Reason.NOT_CORRECTED)
        else:
            sounding = self._draft(source, f"sounding-{self._testbed.new_token()}")
            patience_s = _PATIENCE_S + _PATIENCE_SYMBOLS * plan.symbol_samples / plan.sample_rate_hz
            self._run = run = _Run(
                sounding, source.crystal, unheard_by, now + patience_s, frozenset(unheard_by)
            )
            run.absent_before = None if self._testbed.config.spatial_reuse else set()
            self.latest = sounding, channels
            self._recent = [each for each in self._recent if each.occupied] + [sounding]
            self._ledger.grant(sounding, channels)
            self._call_roll(run)

    def _call_roll(self, run: _Run) -> None:
        """Without spatial reuse this only tells the listeners where to look."""
        self.roll_call += self._testbed.config.spatial_reuse
        run.absent, run.called_at = set(run.unheard_by), self._testbed.now
        for listener in sorted(run.unheard_by & self._roster.nodes.keys()):
            self._roster.renew_early(self._roster.nodes[listener])

    def _goes_on(self, run: _Run) -> bool:
        now = self._testbed.now
        awaits_answers = bool(run.absent) and now < run.called_at + _ROLL_CALL_S
        if (
            run.sounding.state is State.STARTING
            and run.absent_before is None
            and not awaits_answers
        ):
            run.absent_before = set(run.absent)
            self._ledger.recheck(run.sounding)
        if now < run.ends_at or not (run.is_sent and self._testbed.config.spatial_reuse):
            return now < run.ends_at
        if run.called_at < run.ends_at:
            self._call_roll(run)
            return True
        return awaits_answers

    def _is_here(self, node: Node) -> bool:
        return node.window.grid is self._ledger.grid

    def _is_new(self, node: Node) -> bool:
        """A node can tell a level only once it knows its noise."""
        is_young = self._testbed.now < node.joined_at + _START_WAIT_S
        return is_young and not self._occupancy.watches_its_window(node.name)

    def _hindrance(self, source: Node) -> Cause | None:
        if self._testbed.stopped:
            return Reason.TESTBED_STOPPED
        has_left = not (source.crystal and (source.session or source.is_retuning))
        has_left |= not self._is_here(source)
        return source.hindrance(as_source=True) or (Reason.AGENT_LEFT if has_left else None)

    def _draft(self, source: Node, name: str = "") -> Sounding:
        return Sounding(name=name, made_at=self._testbed.now, source=source)

    def _last_at(self, source: Node) -> float:
        return self.outcomes[source.name].at if source.name in self.outcomes else -inf

    def _finish(
        self, node: str, problem: Cause | None, heard_by: Collection[str] = (), channels: int = 0
    ) -> None:
        del self._asked_at[node]
        self._ended_at = self._testbed.now
        self.outcomes[node] = Outcome(self._ended_at, heard_by, problem)
        if problem:
            self.unheard[node] = problem
            self._ledger.events.emit(Decision(Kind.UNHEARD, node, problem))
        else:
            self._ledger.events.emit(Decision(Kind.SOUNDED, node, HeardBy(heard_by), channels))
