"""The whole testbed as operators see it: the status and the schedule."""

from dataclasses import dataclass
from functools import reduce
from math import inf
from operator import or_

from guardband_controller.effects import Effects
from guardband_controller.ledger.holdings import Link
from guardband_controller.nodes.roster import Node, Roster
from guardband_controller.occupancy.dissent import dissenters
from guardband_controller.orders.views import (
    Latencies,
    efficiency,
    entry_of,
    link_status,
    reservation_status,
)
from guardband_controller.placement.placer import Placement
from guardband_controller.sounding.soundings import Soundings
from guardband_protocol import operator_messages as public
from guardband_protocol.masks import channels_of, map_of
from guardband_protocol.sharing import Incumbent, Reservation, Schedule
from guardband_protocol.sharing_messages import GetSchedule

_DISSENT_S = 0.5  # between looks; it counts when two in a row show it
_MOST_LISTENERS = 32


@dataclass
class Overview:
    roster: Roster
    placement: Placement
    soundings: Soundings
    latencies: Latencies
    effects: Effects

    def __post_init__(self) -> None:
        self._room = self.placement.room
        self._plan = self._room.config.plan
        self._look_at = -inf
        self._suspects: dict[str, str] = {}
        self._dissent: dict[str, str] = {}

    def advance(self, now: float) -> None:
        if now >= self._look_at:
            self._look_at = now + _DISSENT_S
            suspects = dissenters(self._room.occupancy.verdicts(), self._plan.channels)
            self._dissent = dict(suspects.items() & self._suspects.items())
            self._suspects = suspects
            for name in sorted(self._dissent.keys() & self.roster.nodes.keys()):
                self.roster.warn(self.roster.nodes[name], self._dissent[name])

    def status(self) -> public.Status:
        room, plan, latencies = self._room, self._plan, self.latencies
        busy, unknown = room.occupancy.busy | room.blocked, room.occupancy.unknown
        held, budgets = room.grants.links.values(), self.placement.budgets.explain()
        data = reduce(or_, (link.channels for link in held), 0)
        return public.Status(
            plan=plan,
            granting=self.placement.open,
            stopped=self.placement.stopped,
            map=map_of(busy, unknown, plan.channels),
            blocked=list(channels_of(room.blocked)),
            incumbents=[
                Incumbent(channels=list(run), heard_by=sorted(nodes)[:_MOST_LISTENERS])
                for run, nodes in room.occupancy.incumbents()
            ],
            above_floor_db=room.occupancy.above_floor_db(),
            efficiency=efficiency(data, busy | unknown, plan),
            links=[
                link_status(link, plan, budgets.get(link.record.name))
                for link in held
                if not link.record.is_reservation
            ],
            reservations=[self._reservation(link) for link in room.grants.reservations()],
            nodes=[self._node(node) for _, node in sorted(self.roster.nodes.items())],
            totals=public.Totals(
                moves=self.placement.moves,
                missed_leases=self.roster.missed_leases,
                grants=latencies.count,
                grant_latency_sum_s=latencies.sum_s,
                grant_latency_buckets=list(latencies.within.items()),
            ),
        )

    def schedule(self, question: GetSchedule) -> Schedule:
        current = () if question.after else self._room.grants.links.values()
        bookings = self._room.calendar.after(question.after, question.limit)
        return Schedule(
            current=list(map(entry_of, current)), bookings=list(map(entry_of, bookings))
        )

    def _reservation(self, link: Link) -> Reservation:
        unwatched = None if self._room.occupancy.is_sensed else "no node watches its guards"
        warning = self.placement.spills.warning(link.record) or unwatched
        return reservation_status(link, self._plan, warning=warning)

    def _node(self, node: Node) -> public.Node:
        occupancy, error_hz = self._room.occupancy, self._room.frequencies.error_hz(node.name)
        others = self.soundings.warnings.get(node.name), self._dissent.get(node.name)
        return public.Node(
            name=node.name,
            online=node.radio is not None and node.session is not None,
            sensing=occupancy.senses(node.name),
            ignored=node.name in occupancy.ignored,
            fault=node.radio.fault if node.radio else None,
            frequency_error_hz=None if error_hz is None else round(error_hz),
            warnings=[*node.warnings, *filter(None, others)],
        )
