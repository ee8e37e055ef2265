"""What else stands in a request's way. It waits for what will pass; a refusal names the rest."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from guardband_controller.band import Band
from guardband_controller.budget.vetting import OverBudget
from guardband_controller.causes import AwaitsReport, AwaitsSounding, Reason, describe, list_names
from guardband_controller.nodes.endpoints import Node
from guardband_controller.nodes.roster import Roster
from guardband_controller.placement.availability import PreemptionScope
from guardband_controller.placement.openings import OpeningSearch
from guardband_controller.specs import LinkSpec, ReservationSpec, Spec
from guardband_controller.testbed import NotYet, Testbed
from guardband_protocol.bands import scan_s
from guardband_protocol.errors import Infeasible
from guardband_protocol.masks import mask_of
from guardband_protocol.times import format_moment

_FIRST_REPORT_S = 2.0
_FIRST_SCAN_S = 5.0  # half of what an operator waits
_STILL_TRUE_S = 10.0  # of a path, for a refusal to rest on it
_ONCE_ALL_HAVE_LEFT = PreemptionScope(victims=frozenset())


@dataclass
class Obstacles:
    testbed: Testbed
    roster: Roster
    band: Band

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
            is_new &= node.window.grid is self.band.grid
            if is_new and not self.band.occupancy.senses(node.name):
                raise NotYet(AwaitsReport(node.name))

    def await_the_scan(self) -> None:
        """A reservation would rather wait a moment than go unwatched."""
        grid, now = self.band.grid, self.testbed.now
        has_gaps = grid.tunes and self.band.occupancy.unknown
        for node in self.roster.nodes.values() if has_gaps else ():
            is_at_work = node.scans and now < node.scanned_at + min(scan_s(grid) + 1, _FIRST_SCAN_S)
            if is_at_work and node.window.grid is grid:
                raise NotYet(Reason.SCANNING)

    def await_or_name(self, order_id: str, specs: Sequence[Spec], refusal: Infeasible) -> list[str]:
        """For links that found no room. Raises `NotYet` if they may in a moment."""
        band, soundings, remarks = self.band, self.band.soundings, []
        sources = [self.roster.nodes[spec.source] for spec in specs if spec.source]
        sources = [node for node in sources if node.window.grid is band.grid]
        if isinstance(refusal, OverBudget):  # whoever asks again may have moved an antenna
            for source in sources:
                soundings.ask_again(source, or_before=self.testbed.now - _STILL_TRUE_S)
                self._await_soundings([source])
        may_pass = band.spills.unchecked or soundings.on_air()
        if may_pass and band.chooser.fits(order_id, specs, _ONCE_ALL_HAVE_LEFT):
            raise NotYet(Reason.CHECKING if band.spills.unchecked else Reason.SOUNDING_ON_AIR)
        remarks += self._where_it_must_be(specs[0])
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
        until, since = self.band.chooser.solve(order_id, "openings", search)
        remedies = [f"until {format_moment(until)} (--until)"] if until else []
        remedies += [f"from {format_moment(since)} (--at)"] if since else []
        return [f"There is room {', and '.join(remedies)}."] if remedies else []

    def _where_it_must_be(self, spec: Spec) -> list[str]:
        """For one that cannot have all of its band."""
        availability = self.band.availability
        if self.band.grid.tunes and (window := availability.window_of(spec)):
            ends = (self.roster.nodes[name] for name in spec.pair or ())
            kept = next((f", which node {end.name} keeps" for end in ends if end.keeps), "")
            return [f"That is in its nodes' window, {window}{kept}."]
        carrier = spec.carrier if isinstance(spec, ReservationSpec) else None
        if carrier and carrier.lowest_hz == carrier.highest_hz:
            near = self.band.ledger.with_guards(mask_of(availability.usable(spec) or ()))
            if near & availability.blocked:
                return ["It is blocked there."]
            if near & self.band.occupancy.busy:
                return ["An incumbent is there."]
        return []

    def _await_soundings(self, sources: Iterable[Node]) -> None:
        for source in sources:
            if self.band.soundings.is_pending(source.name):
                raise NotYet(AwaitsSounding(source.name))
