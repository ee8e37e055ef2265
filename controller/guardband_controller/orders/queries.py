"""The whole testbed as operators see it: the status and the schedule."""

from dataclasses import dataclass
from heapq import nsmallest
from itertools import islice
from math import inf

from guardband_controller.band import Band
from guardband_controller.ledger import holdings
from guardband_controller.nodes.endpoints import Node
from guardband_controller.nodes.roster import Roster
from guardband_controller.occupancy.dissent import dissenters
from guardband_controller.orders.latencies import Latencies
from guardband_controller.orders.views import entry_of, link_status, reservation_status
from guardband_controller.testbed import Testbed
from guardband_protocol import operator_messages as public
from guardband_protocol.masks import channels_of, map_of
from guardband_protocol.sharing import Incumbent, Reservation, Schedule
from guardband_protocol.sharing_messages import GetSchedule

_DISSENT_S = 0.5  # between looks; it counts when two in a row show it
_MOST_LISTENERS = 32


@dataclass
class Queries:
    testbed: Testbed
    roster: Roster
    band: Band
    latencies: Latencies

    def __post_init__(self) -> None:
        self._look_at = -inf
        self._suspects: dict[str, str] = {}
        self._dissent: dict[str, str] = {}

    def look_for_dissent(self) -> None:
        if self.testbed.now >= self._look_at:
            self._look_at = self.testbed.now + _DISSENT_S
            suspects = dissenters(self.band.occupancy.verdicts(), self.band.plan.channels)
            self._dissent = dict(suspects.items() & self._suspects.items())
            self._suspects = suspects
            for name in sorted(self._dissent.keys() & self.roster.nodes.keys()):
                self.roster.warn(self.roster.nodes[name], self._dissent[name])

    def status(self) -> public.Status:
        band, occupancy, latencies = self.band, self.band.occupancy, self.latencies
        busy, forecasts = band.availability.busy_or_blocked, band.budgets.explain()
        return public.Status(
            plan=band.plan,
            granting=self.testbed.is_open,
            stopped=self.testbed.stopped,
            map=map_of(busy, occupancy.unknown, band.plan.channels),
            blocked=list(channels_of(band.availability.blocked)),
            incumbents=[
                Incumbent(channels=list(run), heard_by=nsmallest(_MOST_LISTENERS, nodes))
                for run, nodes in occupancy.incumbents()
            ],
            above_floor_db=occupancy.above_floor_db(),
            efficiency=self._efficiency(busy | occupancy.unknown),
            links=[
                link_status(band, link, self.testbed.now, forecasts.get(name))
                for name, link in band.ledger.links.items()
            ],
            reservations=list(map(self._reservation, band.ledger.reservations.values())),
            nodes=[self._node(node) for _, node in sorted(self.roster.nodes.items())],
            totals=public.Totals(
                moves=band.placer.moves,
                missed_leases=self.roster.missed_leases,
                grants=latencies.count,
                grant_latency_sum_s=latencies.sum_s,
                grant_latency_buckets=list(latencies.within.items()),
            ),
        )

    def schedule(self, question: GetSchedule) -> Schedule:
        current = () if question.after else self.band.ledger.allocations.values()
        bookings = islice(self.band.calendar.after(question.after), question.limit)
        return Schedule(
            current=list(map(entry_of, current)), bookings=list(map(entry_of, bookings))
        )

    def _efficiency(self, outside: int) -> float | None:
        """Data ÷ (data + the guards that outsiders would not need anyway), over all links."""
        ledger, data = self.band.ledger, 0
        for holding in ledger.allocations.values():
            data |= holding.channels
        spent = data | ledger.with_guards(data) & ~ledger.with_guards(outside)
        return data.bit_count() / spent.bit_count() if data else None

    def _reservation(self, reservation: holdings.Reservation) -> Reservation:
        unwatched = None if self.band.occupancy.is_sensed else "no node watches its guards"
        spill = self.band.spills.spill_of(reservation)
        return reservation_status(
            self.band, reservation, warning=str(spill) if spill else unwatched
        )

    def _node(self, node: Node) -> public.Node:
        occupancy, error_hz = self.band.occupancy, self.band.frequencies.error_hz(node.name)
        warnings = list(node.warnings)
        if problem := self.band.soundings.unheard.get(node.name):
            warnings.append(f"Its sounding measured nothing, as {problem}.")
        if dissent := self._dissent.get(node.name):
            warnings.append(dissent)
        return public.Node(
            name=node.name,
            online=node.radio is not None and node.session is not None,
            sensing=occupancy.senses(node.name),
            ignored=node.name in occupancy.ignored,
            fault=node.radio.fault if node.radio else None,
            frequency_error_hz=None if error_hz is None else round(error_hz),
            warnings=warnings,
        )
