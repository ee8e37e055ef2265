"""When there is room, for a refusal to say."""

import heapq
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from math import ceil, floor, inf

from guardband_controller.effects import LinkRecord
from guardband_controller.placement.availability import Room, Way
from guardband_protocol.times import format_moment

_MOST_STARTS = 100


def openings(room: Room, records: Sequence[LinkRecord]) -> str:
    """A sentence, or none if time will not help."""
    calendar, first = room.calendar, records[0]
    start = max(first.start, calendar.now)
    length_s = first.end - start

    def fits(since: float, until: float) -> bool:
        moved = [replace(each, booked=True, starts_at=since, ends_at=until) for each in records]
        return bool(room.fit(None, moved, Way()))

    if fits(start, first.end):
        return ""
    remedies = []
    starts = [each.start for each in calendar.in_order if start + 1 < each.start < first.end]
    if count := bisect_left(starts, True, key=lambda until: not fits(start, until)):
        remedies.append(f"until {format_moment(floor(starts[count - 1]))} (--until)")
    promised = (*(link.record for link in room.grants.links.values()), *calendar.in_order)
    ends = {ceil(record.end) for record in promised if start < record.end < inf}
    for since in (*heapq.nsmallest(_MOST_STARTS // len(records), ends), *heapq.nlargest(1, ends)):
        if fits(since, since + length_s):
            remedies.append(f"from {format_moment(since)} (--at)")
            break
    return f"There is room {', and '.join(remedies)}." if remedies else ""
