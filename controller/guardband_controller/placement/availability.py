"""What is taken, as one link or booking sees it, and the question that this poses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

from guardband_controller.assign.questions import Choice, Question, Wish
from guardband_controller.calibration.frequencies import Frequencies
from guardband_controller.config import ControllerConfig
from guardband_controller.effects import LinkRecord
from guardband_controller.ledger.holdings import Link
from guardband_controller.ledger.ledger import Grants
from guardband_controller.occupancy.isolation import Pair
from guardband_controller.occupancy.occupancy import Occupancy
from guardband_controller.schedule.calendar import Calendar
from guardband_protocol.errors import Infeasible
from guardband_protocol.masks import channels_of, describe_channels, map_of, widen


class Way(NamedTuple):
    """What an asker may pass over. By default, nothing."""

    bookings_below: float = -inf
    claims_below: float = -inf
    victims: frozenset[Link] | None = None
    """If given, the band as it will be once these, and all that is leaving, have fallen silent."""


class Earmark(NamedTuple):
    """Channels that are being cleared for a higher priority."""

    channels: int
    priority: int
    until: float


@dataclass
class Room:
    config: ControllerConfig
    grants: Grants
    calendar: Calendar
    occupancy: Occupancy
    frequencies: Frequencies

    def __post_init__(self) -> None:
        self.blocked_by_config = self.config.blocked_mask()
        self.blocked_by_operators = 0
        self.earmarks: dict[object, Earmark] = {}
        """By asker: a link, or the id of an order."""

    @property
    def blocked(self) -> int:
        return self.blocked_by_config | self.blocked_by_operators

    def question(self, asker: object, records: Sequence[LinkRecord], way: Way) -> Question:
        """For records that share their time and priority. One may replace the link of its name."""
        config, sources = self.config, [record.source for record in records]
        views = [(each.source, each.destination * config.spatial_reuse) for each in records]
        maps = {
            view: map_of(self.taken(asker, record, way), self.unknown(record), config.plan.channels)
            for view, record in dict(zip(views, records, strict=True)).items()
        }
        wishes = tuple(
            Wish(
                maps[views[place]],
                record.demand,
                record.max_fragments,
                tuple(self._apart(record, other) for other in sources[:place]),
            )
            for place, record in enumerate(records)
        )
        algorithm = records[0].algorithm or config.algorithm
        return Question(algorithm, wishes, config.plan.guard, config.reuse, config.epsilon)

    def fit(self, asker: object, records: Sequence[LinkRecord], way: Way) -> Choice | None:
        """By the exact algorithm, which answers at once."""
        try:
            return replace(self.question(asker, records, way), algorithm="exact").solve()
        except Infeasible:
            return None

    def taken(self, asker: object, record: LinkRecord, way: Way) -> int:
        if record.booked:
            return self._taken_then(record)
        itself, calendar = self.grants.links.get(record.name), self.calendar
        promised = calendar.booked(calendar.now, record.end, least_priority=way.bookings_below)
        for key, earmark in self.earmarks.items():
            if key != asker and earmark.priority >= record.priority:
                promised |= earmark.channels
        on_air, ends = 0, Pair(record.source, record.destination)
        for link in self.grants.links.values():
            if link is itself:
                continue
            if link.record.claim and not link.channels and link.record.priority >= way.claims_below:
                promised |= link.record.claim
            if way.victims is None or link in way.victims or link.is_leaving:
                continue
            if not self.grants.isolation.separates(ends, link.pair):
                on_air |= self.reach(link, record)
        if way.victims is None:
            on_air = self.grants.closed_to(ends, except_by=itself)
        outsiders = self.occupancy.busy_for(ends) | self.blocked
        return on_air | self._astray(record.source, promised | outsiders)

    def reach(self, link: Link, record: LinkRecord) -> int:
        """The link's channels, and the distance beyond a guard that `record` must keep."""
        return self.widen(link.channels, self._apart(record, link.record.source))

    def occupied(self, ends: Pair, except_by: Link | None = None) -> int:
        """What may be on the air now, whatever is promised."""
        outsiders = self._astray(ends.source, self.occupancy.busy_for(ends) | self.blocked)
        return outsiders | self.grants.closed_to(ends, except_by=except_by)

    def unknown(self, record: LinkRecord) -> int:
        """A booking is checked when it begins. A reservation needs no agent, if there is none."""
        if record.booked or (record.is_reservation and not self.occupancy.is_sensed):
            return 0
        return self.unsensed(record.source)

    def unsensed(self, source: str) -> int:
        return self._astray(source, self.occupancy.unknown)

    def bookings_near(self, mask: int, start: float, end: float) -> list[LinkRecord]:
        lanes = (
            self.calendar.during(channel, start, end) for channel in channels_of(self.near(mask))
        )
        return list({booking.name: booking for lane in lanes for booking in lane}.values())

    def near(self, mask: int) -> int:
        return self.widen(mask, self.config.plan.guard)

    def widen(self, mask: int, channels: int) -> int:
        return widen(mask, channels, self.config.plan.channels) if channels else mask

    def _taken_then(self, booking: LinkRecord) -> int:
        """Today's incumbents are taken to stay."""
        taken = self.occupancy.busy | self.blocked
        for link in self.grants.links.values():
            if link.record.end > booking.start:
                taken |= link.channels or link.record.claim
        return taken | self.calendar.booked(booking.start, booking.end, but=booking.name)

    def _apart(self, record: LinkRecord, other: str) -> int:
        """By the time that a booking begins, its source will have been sounded."""
        return 0 if record.booked else self.frequencies.apart(record.source, other)

    def _astray(self, source: str, mask: int) -> int:
        return self.widen(mask, self.frequencies.stray(source))


def describe(mask: int) -> str:
    return describe_channels(channels_of(mask))
