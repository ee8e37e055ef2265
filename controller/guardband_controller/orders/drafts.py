"""From what an order asks for to its specs, or the reason why it makes no sense."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

from guardband_controller.adaptation.ladder import first_width
from guardband_controller.band import Band
from guardband_controller.bands import Bands
from guardband_controller.causes import OpeningRadio
from guardband_controller.effects import Caller
from guardband_controller.nodes.endpoints import Node
from guardband_controller.nodes.roster import Roster
from guardband_controller.orders.rasters import carrier_of
from guardband_controller.orders.rights import Rights
from guardband_controller.placement.centers import centered
from guardband_controller.specs import LinkSpec, Pair, ReservationSpec
from guardband_controller.testbed import NotYet, Testbed
from guardband_protocol.errors import BadInput, GuardbandError
from guardband_protocol.fields import MAX_LINKS, MAX_LINKS_PER_NODE, MAX_NAME_LENGTH
from guardband_protocol.operator_messages import Demand, Size
from guardband_protocol.sharing_messages import MAX_BOOKINGS, Reserve, Wish
from guardband_protocol.times import MAX_AHEAD_S, format_moment
from guardband_protocol.units import format_quantity
from guardband_protocol.waveform import (
    AUTO_MCS,
    LADDER,
    channels_for_rate,
    check_link_mcs,
    net_rate_bps,
)

_LATE_S = 60.0  # a start may have passed on its way here, or by a clock that is a little ahead
_TRIED_IN_TURN = 64
_REOPENING_S = 15.0  # for a radio that is retuned by being opened anew


class TooWide(BadInput):
    """For this band. Another may hold it."""


@dataclass
class Drafts:
    testbed: Testbed
    roster: Roster
    bands: Bands
    band: Band
    rights: Rights

    def is_booking(self, wish: Wish) -> bool:
        return wish.at is not None and wish.at > self.testbed.time_of_day

    def links(
        self, demands: Sequence[Demand], algorithm: str | None, wish: Wish, caller: Caller
    ) -> list[LinkSpec]:
        tenure, is_booking = self._tenure(wish, caller, len(demands)), self.is_booking(wish)
        batch: dict[str, LinkSpec] = {}
        for demand in demands:
            source, destination = pair = Pair(demand.source, demand.destination)
            if source == destination:
                raise BadInput(f"A link cannot go from {source} to itself; name two nodes.")
            self.rights.check_nodes(caller, pair)
            spec = LinkSpec(
                **tenure,
                name=self._name(demand.name, f"{source}-{destination}", batch),
                demand=0,
                max_fragments=demand.max_fragments,
                algorithm=algorithm,
                keeps_claim=is_booking,
                pair=pair,
                mcs=demand.mcs,
                fixed_power=demand.power == "fixed",
            )
            spec = self.sized(spec, demand, is_booking=is_booking)
            for node in map(self._node, pair):
                self._check_end(node, spec, is_booking)
                if not is_booking:
                    self._check_load(node, batch.values())
            batch[spec.name] = spec
        specs = list(batch.values())
        self.rights.check(caller, specs, is_booking=is_booking)
        return specs

    def reservation(self, order: Reserve, uplink: Band, caller: Caller) -> list[ReservationSpec]:
        """Its one leg, or a duplex pair's two."""
        grid, plan, is_booking = self.band.grid, self.band.plan, self.is_booking(order)
        count = max(1, math.ceil(round(min(order.width / plan.channel_hz, 1e9), 9)))
        if count > grid.channels:
            band = format_quantity(grid.channels * plan.channel_hz, "Hz")
            whole = f"band {grid.name}" if grid.tunes else "whole band"
            raise TooWide(f"The {whole} is {band} wide; ask for no more than that.")
        carrier = carrier_of(order, grid, uplink.grid, reuse=self.testbed.config.reuse)
        run = self.roster.runs.get(order.holder or "")
        if run and not run.ending:
            raise BadInput(f"That holder has the reservation {run.name} already.")
        stem = re.sub(
            r"^[_.-]+", "", re.sub(r"[^\w.-]", "", f"{caller.name or ''}-band", flags=re.A)
        )
        spec = ReservationSpec(
            **self._tenure(order, caller, 2 if carrier and carrier.duplex_hz else 1),
            name=self._name(order.name, stem, ()),
            demand=count,
            max_fragments=1,
            keeps_claim=is_booking or not order.holder,
            holder=order.holder,
        )
        if not carrier:
            return [spec]
        spec = centered(replace(spec, carrier=carrier, algorithm="exact"), grid, carrier.center_hz)
        if not carrier.duplex_hz:
            return [spec]
        return [spec, centered(spec.uplink_in(uplink.grid.name), uplink.grid, carrier.center_hz)]

    def sized(self, spec: LinkSpec, size: Size, *, is_booking: bool) -> LinkSpec:
        check_link_mcs(spec.mcs)
        plan = self.band.plan
        fastest = LADDER[-1].name if spec.mcs == AUTO_MCS else spec.mcs
        if self.band.grid.tunes and (size.rate or 0) > (
            most := net_rate_bps(plan, plan.channels, fastest)
        ):
            raise TooWide(
                f"A window of the band {spec.band} carries {int(most):,} bit/s with {fastest}, "
                f"not {size.rate:,.0f}; ask for less."
            )
        if size.rate and spec.mcs == AUTO_MCS:
            count = first_width(plan, size.rate, self._expected_snr_db(spec, is_booking))
            return replace(spec, demand=count, held_bps=size.rate)
        count = size.channels or channels_for_rate(plan, size.rate or 0, spec.mcs)
        if count > plan.channels:
            whose = f"A window of the band {spec.band}" if self.band.grid.tunes else "The band"
            raise TooWide(
                f"{whose} has {plan.channels} channels, too few for {count}; ask for less."
            )
        return replace(spec, demand=count, held_bps=None)

    def _expected_snr_db(self, spec: LinkSpec, is_booking: bool) -> float | None:
        """A request that will be drafted again after a sounding is not refused on a guess."""
        link = self.band.ledger.links.get(spec.name)
        if link and (reception := self.band.rates.reception(link)):
            return reception.snr_db
        source, destination = map(self._node, spec.pair)
        if not (link or is_booking) and self.band.soundings.is_needed(source, destination):
            return math.inf
        return self.band.paths.snr_db(*spec.pair)

    def _tenure(self, wish: Wish, caller: Caller, count: int) -> dict[str, Any]:
        """Whose they are, and for when. Without an end they get the longest that is allowed."""
        today = self.testbed.time_of_day
        start, length_s = (
            max(wish.at or 0, today),
            wish.for_s or self.rights.limits(caller).duration,
        )
        end = wish.until or start + (length_s or math.inf)
        if min((wish.at or math.inf) + _LATE_S, wish.until or math.inf) <= today:
            raise BadInput(
                f"That time is in the past: the controller's clock says "
                f"{format_moment(today)}; give a later one."
            )
        if end <= start:
            raise BadInput("It would end before it begins; give an end after --at.")
        if max(wish.at or 0, wish.until or 0) > today + MAX_AHEAD_S:
            raise BadInput("That time is more than 10 years away; give an earlier one.")
        if self.is_booking(wish) and self.bands.count_bookings() + count > MAX_BOOKINGS:
            raise BadInput(f"A testbed holds at most {MAX_BOOKINGS:,} bookings; release one first.")
        if not self.is_booking(wish) and self.bands.count_allocations() + count > MAX_LINKS:
            raise BadInput(f"A testbed holds at most {MAX_LINKS} links; release one first.")
        whose = {
            "band": self.band.grid.name,
            "owner": caller.name,
            "is_limited": not caller.is_admin,
        }
        return {**whose, "priority": wish.priority, "start": start, "end": end}

    def _node(self, name: str) -> Node:
        if name not in self.roster.nodes:
            self.testbed.require_open()  # its agent may be about to say hello
        return self.roster.named(name)

    def _check_end(self, node: Node, spec: LinkSpec, is_booking: bool) -> None:
        # To ask a working radio for what it cannot do is bad input. A failure is not.
        works = node.radio is not None and not node.radio.fault
        hindrance = node.hindrance(as_source=node.name == spec.source, mcs=spec.mcs)
        if hindrance and (works or not is_booking):
            was_summoned = node.summons and node.summons.asker and node.online and not works
            if was_summoned and self.testbed.now < node.joined_at + _REOPENING_S:
                raise NotYet(hindrance)
            kind = BadInput if works else GuardbandError
            raise kind(f"No link was made, as {hindrance}; check its agent.")

    def _check_load(self, node: Node, batch: Collection[LinkSpec]) -> None:
        drafted = sum(node.name in each.pair for each in batch)
        if node.link_count + drafted >= MAX_LINKS_PER_NODE:
            raise BadInput(f"Node {node.name} has the most links allowed, {MAX_LINKS_PER_NODE}.")
        if node.radio is None:
            raise NotYet(OpeningRadio(node.name))

    def _name(self, wanted: str | None, stem: str, drafted: Collection[str]) -> str:
        def is_free(name: str) -> bool:
            return name not in drafted and not self.bands.find(name)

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
