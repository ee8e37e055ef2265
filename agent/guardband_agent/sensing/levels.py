"""Readings in the form that a report carries."""

from collections.abc import Iterable

from guardband_agent.core import Reading
from guardband_agent.radios.base import Sweep
from guardband_protocol.masks import BUSY
from guardband_protocol.node_messages import HEARD, LEVEL_STEP_DB


def encode_levels(above_floor_db: Iterable[float | None]) -> bytes:
    return bytes(
        0 if level is None else 1 + round(min(254, max(0, level / LEVEL_STEP_DB)))
        for level in above_floor_db
    )


def reading_of(sweep: Sweep, now: float) -> Reading:
    """Averaged power cannot tell the testbed's links from others, so it is the weakest evidence."""
    evidence = sweep.map.replace(BUSY, HEARD)
    levels = encode_levels(sweep.above_floor_db)
    return Reading(evidence, levels, now - sweep.took_s, now + sweep.valid_s)
