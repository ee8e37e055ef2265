"""From what an order asks for to the records that it would make, or the reason why it cannot."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from guardband_controller.adaptation.ladder import first_width
from guardband_controller.config import ControllerConfig
from guardband_controller.effects import Caller, LinkRecord
from guardband_controller.nodes.roster import Node, Roster
from guardband_controller.orders.rights import Rights
from guardband_controller.placement.broker import NotYet
from guardband_controller.placement.placer import Placement
from guardband_controller.schedule.timetable import Timetable
from guardband_controller.sounding.soundings import Soundings
from guardband_protocol.errors import BadInput, GuardbandError
from guardband_protocol.fields import MAX_LINKS, MAX_LINKS_PER_NODE, MAX_NAME_LENGTH
from guardband_protocol.operator_messages import Demand, Size
from guardband_protocol.sharing_messages import MAX_BOOKINGS, Reserve, Wish
from guardband_protocol.times import MAX_AHEAD_S, format_moment
from guardband_protocol.units import format_quantity
from guardband_protocol.waveform import AUTO_MCS, DEFAULT_MCS, channels_for_rate, check_link_mcs

_LATE_S = 60.0  # a start may have passed on its way here, or by a clock that is a little ahead
_TRIED_IN_TURN = 64


@dataclass
class Drafts:
    config: ControllerConfig
    roster: Roster
    placement: Placement
    soundings: Soundings
    timetable: Timetable
    rights: Rights

    def links(
        self, demands: Sequence[Demand], algorithm: str | None, wish: Wish, caller: Caller
    ) -> list[LinkRecord]:
        blank, batch = self._blank(wish, caller, len(demands)), list[LinkRecord]()
        for demand in demands:
            source, destination = demand.source, demand.destination
            if source == destination:
                raise BadInput(f"A link cannot go from {source} to itself; name two nodes.")
            self.rights.check_nodes(caller, (source, destination))
            record = replace(
                blank,
                name=self._name(demand.name, f"{source}-{destination}", batch),
                source=source,
                destination=destination,
                mcs=demand.mcs,
                max_fragments=demand.max_fragments,
                algorithm=algorithm,
                fixed_power=demand.power == "fixed",
            )
            record = self.sized(record, demand)
            self._check_end(self._node(source), record, batch, as_source=True)
            self._check_end(self._node(destination), record, batch, as_source=False)
            batch.append(record)
        self.rights.check(caller, batch)
        return batch

    def reservation(self, order: Reserve, caller: Caller) -> LinkRecord:
        plan = self.config.plan
        count = max(1, math.ceil(round(min(order.width / plan.channel_hz, 1e9), 9)))
        if count > plan.channels:
            band = format_quantity(plan.channels * plan.channel_hz, "Hz")
            raise BadInput(f"The whole band is {band} wide; ask for no more than that.")
        tenancy = self.timetable.tenancies.get(order.holder or "")
        if tenancy and not tenancy.ended_because:
            raise BadInput(f"That holder has the reservation {tenancy.name} already.")
        stem = re.sub(
            r"^[_.-]+", "", re.sub(r"[^\w.-]", "", f"{caller.name or ''}-band", flags=re.A)
        )
        record = replace(
            self._blank(order, caller, 1),
            name=self._name(order.name, stem, []),
            demand=count,
            max_fragments=1,
            holder=order.holder,
        )
        record = replace(record, keeps_claim=record.keeps_claim or not order.holder)
        self.rights.check(caller, [record])
        return record

    def sized(self, record: LinkRecord, size: Size) -> LinkRecord:
        check_link_mcs(record.mcs)
        plan = self.config.plan
        if size.rate and record.mcs == AUTO_MCS:
            count = first_width(plan, size.rate, self._expected_snr_db(record))
            return replace(record, demand=count, held_bps=size.rate)
        count = size.channels or channels_for_rate(plan, size.rate or 0, record.mcs)
        if count > plan.channels:
            raise BadInput(
                f"The band has {plan.channels} channels, too few for {count}; ask for less."
            )
        return replace(record, demand=count, held_bps=None)

    def _expected_snr_db(self, record: LinkRecord) -> float | None:
        """A request that will be drafted again after a sounding is not refused on a guess."""
        link = self.timetable.grants.links.get(record.name)
        if link and link.rating.reception:
            return link.rating.reception.snr_db
        source, destination = self._node(record.source), self._node(record.destination)
        if not (link or record.booked) and self.soundings.is_needed(source, destination):
            return math.inf
        return self.soundings.paths.snr_db(source.name, destination.name)

    def _blank(self, wish: Wish, caller: Caller, count: int) -> LinkRecord:
        """One that names no end gets the longest that its owner may have."""
        calendar, links = self.timetable.calendar, self.timetable.grants.links
        start, limits = max(wish.at or 0, calendar.now), self.rights.limits(caller)
        length_s = wish.for_s or limits.duration
        end = wish.until or (start + length_s if length_s else None)
        for moment in ((wish.at or math.inf) + _LATE_S, wish.until or math.inf):
            if moment <= calendar.now:
                raise BadInput(
                    f"That time is in the past: the controller's clock says "
                    f"{format_moment(calendar.now)}; give a later one."
                )
        if end is not None and end <= start:
            raise BadInput("It would end before it begins; give an end after --at.")
        if max(wish.at or 0, wish.until or 0) > calendar.now + MAX_AHEAD_S:
            raise BadInput("That time is more than 10 years away; give an earlier one.")
        booked = start > calendar.now
        if booked and len(calendar.named) + count > MAX_BOOKINGS:
            raise BadInput(f"A testbed holds at most {MAX_BOOKINGS:,} bookings; release one first.")
        if not booked and len(links) + count > MAX_LINKS:
            raise BadInput(f"A testbed holds at most {MAX_LINKS} links; release one first.")
        return LinkRecord(
            *("", "", "", 0, DEFAULT_MCS, None, None, 0),
            owner=caller.name,
            priority=wish.priority,
            starts_at=start,
            ends_at=end,
            booked=booked,
            keeps_claim=booked,
            is_limited=not caller.is_admin,
        )

    def _node(self, name: str) -> Node:
        if name not in self.roster.nodes:
            self.placement.require_open()  # its agent may be about to say hello
        return self.roster.named(name)

    def _check_end(
        self, node: Node, record: LinkRecord, batch: list[LinkRecord], *, as_source: bool
    ) -> None:
        # To ask a working radio for what it cannot do is bad input. A failure is not.
        works = node.radio is not None and not node.radio.fault
        hindrance = node.hindrance(as_source=as_source, mcs=record.mcs)
        if hindrance and (works or not record.booked):
            kind = BadInput if works else GuardbandError
            raise kind(f"No link was made, as {hindrance}; check its agent.")
        if record.booked:
            return
        drafted = sum(node.name in (each.source, each.destination) for each in batch)
        if len(self.timetable.grants.by_node[node.name]) + drafted >= MAX_LINKS_PER_NODE:
            raise BadInput(f"Node {node.name} has the most links allowed, {MAX_LINKS_PER_NODE}.")
        if node.radio is None:
            raise NotYet(f"node {node.name} is still opening its radio")

    def _name(self, wanted: str | None, stem: str, batch: list[LinkRecord]) -> str:
        def is_free(name: str) -> bool:
            return not self.timetable.find(name) and all(each.name != name for each in batch)

        def numbered(number: int) -> str:
            suffix = f"-{number}" if number > 1 else ""
            return stem[: MAX_NAME_LENGTH - max(5, len(suffix))] + suffix

        if wanted:
            if not is_free(wanted):
                raise BadInput(
                    f"The name {wanted} is in use; release that link, or choose another."
                )
            return wanted
        # Thousands of bookings may share a stem, so this gallops to a free number, and halves back.
        taken, free = 0, 1
        while not is_free(numbered(free)):
            taken, free = free, free + 1 if free < _TRIED_IN_TURN else 2 * free
        while free - taken > 1:
            middle = (taken + free) // 2
            taken, free = (taken, middle) if is_free(numbered(middle)) else (middle, free)
        return numbered(free)
