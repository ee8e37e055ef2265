"""The way to room that costs others the least.

In turn: room that nobody was promised; room that lower priorities have booked; for a link that was
driven off its own channels, any booked room until that booking begins; and only then the channels
of lower links. Of those it takes the lowest priorities that will do, and then the fewest channels.
"""

import heapq
from collections.abc import Callable, Sequence
from math import inf

from guardband_controller.effects import LinkRecord
from guardband_controller.ledger.holdings import Link
from guardband_controller.placement.availability import Room, Way

Victims = frozenset[Link]
Suffices = Callable[[Victims], bool]

_MOST_TRIES = 600


def find_way(room: Room, asker: object, records: Sequence[LinkRecord], *, homeless: bool) -> Way:
    """The plain way, if there is room there or none anywhere."""
    priority, calendar = records[0].priority, room.calendar
    lower = [link for link in room.grants.links.values() if link.record.priority < priority]
    outranks = bool(lower) or asker in room.earmarks  # whom it has suspended may have gone since
    ways = [Way(priority, priority)] * (
        outranks or min(calendar.priorities, default=inf) < priority
    )
    ways += [Way(inf, priority)] if homeless and calendar.named else []
    if records[0].booked or not ways:
        return Way()
    for way in (Way(), *ways):
        if room.fit(asker, records, way):
            return way

    def suffices(victims: Victims) -> bool:
        return bool(room.fit(asker, records, ways[-1]._replace(victims=victims)))

    on_air = [link for link in lower if link.channels and not link.is_leaving]
    if not (outranks and suffices(frozenset(on_air))):
        return Way()
    for level in (-inf, *sorted({link.record.priority for link in on_air})):
        candidates = [link for link in on_air if link.record.priority <= level]
        if suffices(frozenset(candidates)):
            break
    # A batch is too slow to try often.
    victims = fewest(candidates, suffices) if len(records) == 1 else _pruned(candidates, suffices)
    return ways[-1]._replace(victims=victims)


def fewest(candidates: list[Link], suffices: Suffices) -> Victims:
    """The best set among up to nine candidates. Among more, the best of a bounded search."""
    best = min(_pruned(candidates, suffices), *_neighbours(candidates, suffices), key=_cost)
    ranked = sorted(candidates, key=lambda link: link.channels.bit_count())
    # Every subset once, cheapest first: each grows by the next link, or swaps its last for it.
    frontier: list[tuple[tuple[int, int], tuple[int, ...]]] = [((0, 0), ())]
    for _ in range(_MOST_TRIES):
        if not frontier or frontier[0][0] >= _cost(best):
            break
        chosen = heapq.heappop(frontier)[1]
        if suffices(victims := frozenset(ranked[index] for index in chosen)):
            return victims
        if (following := chosen[-1] + 1 if chosen else 0) < len(ranked):
            for each in {(*chosen, following), (*chosen[:-1], following)}:
                heapq.heappush(frontier, (_cost(frozenset(ranked[i] for i in each)), each))
    return best


def _pruned(candidates: list[Link], suffices: Suffices) -> Victims:
    """Spares the widest that it can, and of equals the oldest."""
    victims = frozenset(candidates)
    for link in sorted(candidates, key=lambda link: -link.channels.bit_count()):
        if suffices(victims - {link}):
            victims -= {link}
    return victims


def _neighbours(candidates: list[Link], suffices: Suffices) -> list[Victims]:
    """The shortest runs of adjacent links that will do, which is what one fragment needs."""
    rising, runs, first = sorted(candidates, key=lambda link: link.channels), [], 0
    for last in range(len(rising) + 1):
        while first <= last and suffices(run := frozenset(rising[first:last])):
            runs.append(run)
            first += 1
    return runs


def _cost(victims: Victims) -> tuple[int, int]:
    return sum(link.channels.bit_count() for link in victims), len(victims)
