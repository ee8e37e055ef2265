"""The soundings that spatial reuse needs, to find links isolated and to keep that fresh."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from math import inf

from guardband_controller.ledger.overlaps import Overlaps
from guardband_controller.nodes.endpoints import Node
from guardband_controller.nodes.roster import Roster
from guardband_controller.placement.availability import Availability
from guardband_controller.placement.placer import Placer
from guardband_controller.sounding.soundings import Soundings
from guardband_controller.specs import Pair, Spec

_LOOK_S = 1.0
_MOST_PATHS = 20_000  # in one look, some 20 ms; more could not be sounded before they are stale


@dataclass
class ReuseSurvey:
    availability: Availability
    roster: Roster
    overlaps: Overlaps
    placer: Placer
    soundings: Soundings

    def __post_init__(self) -> None:
        self._testbed, self._ledger = self.availability.testbed, self.availability.ledger
        self._occupancy = self.availability.occupancy
        self._look_at = -inf

    def explore(self, specs: Sequence[Spec]) -> str | None:
        """For links that find no room. Names a node whose sounding may yet show some."""
        return self._sound(path for spec in specs if spec.pair for path in self._across(spec.pair))

    def advance(self) -> None:
        if self._occupancy.isolation.enabled and self._testbed.now >= self._look_at:
            self._look_at = self._testbed.now + _LOOK_S
            self._occupancy.isolation.expire(self._testbed.now)
            self._sound(self._in_use())

    def _in_use(self) -> Iterator[Pair]:
        """The paths that sharing rests on, and those that could let a waiting link in."""
        for link, others in self.overlaps.of.items():  # one sounding renews all its source's paths
            yield Pair(link.source.name, next(iter(others)).destination.name)
        for link in self._ledger.links.values():
            if near := self._ledger.with_guards(link.channels) & self._occupancy.busy:
                yield from self._to_listeners(link.source.name, near)
            if self.placer.has_found_no_room(link):
                yield from self._across(link.spec.pair)

    def _across(self, pair: Pair) -> Iterator[Pair]:
        for other in self._ledger.links.values():
            if other.channels and not {*pair} & {*other.spec.pair}:
                yield Pair(pair.source, other.destination.name)
                yield Pair(other.source.name, pair.destination)
        yield from self._to_listeners(pair.source, self._occupancy.busy)

    def _to_listeners(self, source: str, busy: int) -> Iterator[Pair]:
        return (Pair(source, listener) for listener in sorted(self._occupancy.heard_by(busy)))

    def _can_hear(self, listener: str, source: Node) -> bool:
        node = self.roster.nodes.get(listener)
        is_here = source.window.grid is self._ledger.grid
        return is_here and node is not None and (node.scans or node.window == source.window)

    def _sound(self, paths: Iterator[Pair]) -> str | None:
        """Returns the first source that has a sounding pending."""
        isolation, pending = self._occupancy.isolation, None
        for source, listener in islice(paths, _MOST_PATHS if isolation.enabled else 0):
            node = self.roster.nodes.get(source)
            is_worth_it = isolation.is_worth_sounding(source, listener, self._testbed.now)
            if node and node.crystal and is_worth_it and self._can_hear(listener, node):
                is_due = self.soundings.ask_again(node, or_before=isolation.since(listener))
                pending = pending or (source if is_due else None)
        return pending
