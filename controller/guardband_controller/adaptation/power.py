"""Power control: how far each link is turned down.

1. An attenuation rides on its source's leases, and the source says when it is in force.
2. A link starts only once others have been turned down for it, or have had the time for that.
"""

from contextlib import suppress
from dataclasses import dataclass
from math import inf

from guardband_controller.assign.steps import UNLIMITED, Allowance
from guardband_controller.budget.model import Budget
from guardband_controller.budget.power import plan_attenuations
from guardband_controller.causes import PowerControl
from guardband_controller.config import TRANSIT_S
from guardband_controller.effects import Planner
from guardband_controller.events import Decision, Kind
from guardband_controller.ledger.holdings import Holding, Link, Transition
from guardband_controller.ledger.ledger import Ledger
from guardband_controller.ledger.life import State, Trigger
from guardband_controller.nodes.endpoints import Node
from guardband_controller.nodes.roster import Roster
from guardband_controller.placement.broker import AlgorithmBroker, Pending
from guardband_controller.placement.budgets import Budgets
from guardband_controller.placement.searches import AsAsked
from guardband_controller.testbed import Testbed
from guardband_protocol.calibration import Attenuations
from guardband_protocol.errors import GuardbandError


@dataclass
class Power:
    """Of one link, until it is released. None of this is stored."""

    attenuation_db: float = 0.0
    is_known: bool = True
    """Not after a restart, until its source has said what it was last told."""
    is_due: bool = False
    """Whether its source has yet to say that the attenuation is in force."""
    steady_from: float = inf
    """Since when its channels and its power have been the same, wherever it is heard."""

    @property
    def share(self) -> float:
        return 10 ** (-self.attenuation_db / 10)


@dataclass(frozen=True)
class PowerSearch(AsAsked):
    budget: Budget
    ceilings: dict[str, float]
    only_if_short: bool
    layout: int

    def solve(self, allowance: Allowance = UNLIMITED) -> tuple[int, dict[str, float]]:
        budget, is_hasty = self.budget, self.only_if_short
        changes = plan_attenuations(budget, self.ceilings, allowance, only_if_short=is_hasty)
        return self.layout, changes


class Powers:
    def __init__(
        self,
        testbed: Testbed,
        roster: Roster,
        ledger: Ledger,
        budgets: Budgets,
        broker: AlgorithmBroker,
    ) -> None:
        self._testbed = testbed
        self._roster = roster
        self._ledger = ledger
        self._budgets = budgets
        self._broker = broker
        self.of: dict[Link, Power] = {}
        self._ceilings: dict[str, float] = {}
        """What an earlier controller left links at, which knew whom they would harm."""
        self._layout = self._planned_layout = 0
        """They count the grants, and those that the latest plan took in."""
        self._planned: Budget | None = None
        self._is_time_to_plan = False
        self.starting: dict[Holding, float] = {}
        """The links that wait for others to be turned down, and until when at most."""
        self._being_turned_down: set[Link] = set()
        ledger.events.on(Transition, self._follow)

    def hear(self, node: Node, attenuations: Attenuations) -> None:
        in_force = dict(attenuations)
        for link in self._ledger.links_at[node.name]:
            if link.source is node:
                power, attenuation_db = self.of[link], in_force.get(link.name, 0)
                if not power.is_known:
                    power.attenuation_db, power.is_known = attenuation_db, True
                    self._ceilings[link.name] = power.share
                    self._budgets.adjust(link, power=power.share)
                power.is_due = attenuation_db != power.attenuation_db
                if power.is_due or power.steady_from == inf:
                    power.steady_from = inf if power.is_due else self._testbed.now + TRANSIT_S

    def attenuations(self, node: Node) -> Attenuations:
        sent = (link for link in self._ledger.links_at[node.name] if link.source is node)
        return tuple((link.name, db) for link in sent if (db := self.of[link].attenuation_db))

    def lift_ceilings(self, node: Node) -> None:
        """It is being sounded, so this controller too is about to know whom it would harm."""
        for link in self._ledger.links_at[node.name]:
            if link.source is node:
                self._ceilings.pop(link.name, None)

    def plan_anew(self) -> None:
        """The next plan also turns links back up, and evens out their margins."""
        self._is_time_to_plan = self._budgets.current() is not self._planned

    def advance(self) -> None:
        if not self._budgets.in_use:
            self._planned_layout, self._is_time_to_plan = self._layout, False
        if (self._is_time_to_plan or self._planned_layout < self._layout) and self._broker.has_time:
            with suppress(Pending, GuardbandError), self._broker.asking(self):
                self._plan()
        if self.starting:
            self._being_turned_down = {
                link
                for link in self._being_turned_down
                if link.source_channels and self.of[link].is_due
            }
            is_ready = self._planned_layout == self._layout and not self._being_turned_down
            for link, until in list(self.starting.items()):
                if is_ready or self._testbed.now >= until:
                    del self.starting[link]
                    self._ledger.recheck(link)

    def _plan(self) -> None:
        budget, is_hasty = self._budgets.current(), not self._is_time_to_plan
        search = PowerSearch(budget, dict(self._ceilings), is_hasty, self._layout)
        self._planned_layout, changes = self._broker.solve(self, None, Planner.POWERS, search)
        self._is_time_to_plan, self._planned = False, self._planned if is_hasty else budget
        for name, attenuation_db in changes.items():
            if link := self._ledger.links.get(name):
                self._set(link, attenuation_db)

    def _set(self, link: Link, attenuation_db: float) -> None:
        power = self.of[link]
        if bool(attenuation_db) != bool(power.attenuation_db):
            decision = Decision(Kind.TURNED, link.name, PowerControl(attenuation_db))
            self._ledger.events.emit(decision)
        power.attenuation_db, power.is_due, power.steady_from = attenuation_db, True, inf
        self._budgets.adjust(link, power=power.share)
        self._roster.renew_early(link.source)
        if self.starting:
            self._being_turned_down.add(link)

    def _follow(self, event: Transition) -> None:
        link = event.holding
        if not isinstance(link, Link):
            return
        power = self.of.setdefault(link, Power(is_known=event.trigger is not Trigger.RESTORE))
        if event.trigger is Trigger.GRANT or link.source_channels != event.was_told:
            power.steady_from = inf
        if event.trigger is Trigger.GRANT and self._budgets.in_use:
            self._layout += 1
            self.starting[link] = self._testbed.now + TRANSIT_S
        if link.state is State.RELEASED:
            del self.of[link]
            self._ceilings.pop(link.name, None)
