"""Readings in the form that a report carries."""

from collections.abc import Iterable

from guardband_protocol.node_messages import LEVEL_STEP_DB


def encode_levels(above_floor_db: Iterable[float | None]) -> bytes:
    return bytes(
        0 if level is None else 1 + round(min(254, max(0, level / LEVEL_STEP_DB)))
        for level in above_floor_db
    )
