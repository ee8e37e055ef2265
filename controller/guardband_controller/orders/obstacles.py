"""What else stands in a request's way. It waits for what will pass; a refusal names the rest."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from guardband_controller.band import Band
from guardband_controller.budget.vetting import OverBudget
from guardband_controller.causes import AwaitsReport, AwaitsSounding, Reason, describe, list_names
from guardband_controller.effects import Planner
from guardband_controller.nodes.endpoints import Node
from guardband_controller.nodes.roster import Roster
from guardband_controller.placement.availability import PreemptionScope
from guardband_controller.placement.broker import AlgorithmBroker
from guardband_controller.placement.openings import OpeningSearch
from guardband_controller.specs import LinkSpec, Spec
from guardband_controller.testbed import NotYet, Testbed
from guardband_protocol.errors import Infeasible
from guardband_protocol.times import format_moment

_FIRST_REPORT_S = 2.0
_STILL_TRUE_S = 10.0  # of a path, for a refusal to rest on it
_ONCE_ALL_HAVE_LEFT = PreemptionScope(victims=frozenset())


@dataclass
class Obstacles:
    testbed: Testbed
    roster: Roster
    band: Band
    broker: AlgorithmBroker

    def await_calibration(self, specs: Sequence[LinkSpec]) -> None:
        soundings, nodes = self.band.soundings, self.roster.nodes
        ends = [(nodes[spec.source], nodes[spec.pair.destination]) for spec in specs]
        # On a full band it is refused unsounded, and keeps its sounding for a later request.
        due = [
            source
            for source, destination in ends
            if soundings.is_needed(source, destination)
            and (self.band.occupancy.unknown or soundings.has_room(source))
        ]
        for source in due:
            soundings.ask(source)
        self._await_soundings(due)
        if soundings.on_air() & {spec.source for spec in specs}:
            raise NotYet(Reason.SOUNDING_ON_AIR)  # or the link would go round it
        if self.band.frequencies.is_settling(self.testbed.now):
            raise NotYet(Reason.CORRECTING)

    def await_first_reports(self) -> None:
        for node in self.roster.nodes.values():
            is_new = self.testbed.now - node.joined_at < _FIRST_REPORT_S
            if is_new and not self.band.occupancy.senses(node.name):
                raise NotYet(AwaitsReport(node.name))

    def await_or_name(self, order_id: str, specs: Sequence[Spec], refusal: Infeasible) -> list[str]:
        """For links that found no room. Raises `NotYet` if they may in a moment."""
        band, soundings, remarks = self.band, self.band.soundings, []
        sources = [self.roster.nodes[spec.source] for spec in specs if spec.source]
        if isinstance(refusal, OverBudget):  # whoever asks again may have moved an antenna
            for source in sources:
                soundings.ask_again(source, or_before=self.testbed.now - _STILL_TRUE_S)
                self._await_soundings([source])
        may_pass = band.spills.unchecked or soundings.on_air()
        if may_pass and band.chooser.fits(order_id, specs, _ONCE_ALL_HAVE_LEFT):
            raise NotYet(Reason.CHECKING if band.spills.unchecked else Reason.SOUNDING_ON_AIR)
        if unknown := band.availability.unknown(specs[0]):
            self.await_first_reports()
            remarks.append(f"No node senses {describe(unknown)}.")
        in_doubt = [node for node in sources if node.name in band.frequencies.in_doubt]
        for source in in_doubt:
            soundings.ask_again(source)  # which may win back distance
        self._await_soundings(sources)
        if unexplored := band.reuse_survey.explore(specs):
            raise NotYet(AwaitsSounding(unexplored))
        if in_doubt:
            remarks.append(
                f"Links from {list_names({node.name for node in in_doubt})} keep further from all "
                "else, as their frequency errors are not known; "
                "'guardband calibrate' measures them."
            )
        return remarks

    def openings(self, order_id: str, specs: Sequence[Spec]) -> list[str]:
        """A sentence, or none if time will not help."""
        search = OpeningSearch.of(self.band.availability, specs)
        until, since = self.broker.solve(order_id, "openings", Planner.ORDERS, search)
        remedies = [f"until {format_moment(until)} (--until)"] if until else []
        remedies += [f"from {format_moment(since)} (--at)"] if since else []
        return [f"There is room {', and '.join(remedies)}."] if remedies else []

    def _await_soundings(self, sources: Iterable[Node]) -> None:
        for source in sources:
            if self.band.soundings.is_pending(source.name):
                raise NotYet(AwaitsSounding(source.name))
