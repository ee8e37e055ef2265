"""The history's table, and what it forgets.

The latest decisions are kept whole. Behind them as many again are kept, with repeats thinned out,
so that a flood of refusals or a flapping node cannot push out what operators did before it.
"""

import sqlite3
from collections.abc import Iterable

from guardband_protocol.operator_messages import Decision

HISTORY_LENGTH = 10_000

Entry = tuple[float, str, str, str, str | None]
"""A decision's time, kind, subject and reason, and who ordered it."""

_KEPT_AT_EACH_END = 5
# Refusals all count as one subject, as anyone may be refused under any name.
_THIN_OUT = f"""
DELETE FROM history WHERE number IN (
    SELECT number FROM (
        SELECT number, row_number() OVER (alike ORDER BY number) AS place,
            count(*) OVER alike AS total
        FROM history
        WHERE number <= :older
            AND kind NOT IN (
                'granted', 'reserved', 'booked', 'resized', 'extended', 'released', 'expired',
                'blocked', 'unblocked', 'stopped', 'ignored', 'trusted', 'forgotten'
            )
        WINDOW alike AS (PARTITION BY kind, CASE kind WHEN 'refused' THEN '' ELSE subject END)
    )
    WHERE place > {_KEPT_AT_EACH_END} AND place <= total - {_KEPT_AT_EACH_END}
)
"""
_DROP_OLDEST = """
DELETE FROM history WHERE number <= (
    SELECT number FROM history WHERE number <= :older ORDER BY number DESC LIMIT 1 OFFSET :kept
)
"""


def append(db: sqlite3.Connection, entries: Iterable[Entry]) -> None:
    db.executemany("INSERT INTO history VALUES (NULL, ?, ?, ?, ?, ?)", entries)


def page(db: sqlite3.Connection, after: int | None, limit: int) -> list[Decision]:
    order = "DESC" if after is None else "ASC"
    query = f"SELECT * FROM history WHERE number > ? ORDER BY number {order} LIMIT ?"
    rows = sorted(db.execute(query, (after or 0, limit)))
    return [Decision(**dict(zip(Decision.model_fields, row, strict=True))) for row in rows]


def prune(db: sqlite3.Connection, pruned_to: int) -> int:
    """Reads all the older part, so it waits until enough is due. Returns how far it has got."""
    older: int = (db.execute("SELECT max(number) FROM history").fetchone()[0] or 0) - HISTORY_LENGTH
    if older <= pruned_to + HISTORY_LENGTH // 20:
        return pruned_to
    db.execute(_THIN_OUT, {"older": older})
    db.execute(_DROP_OLDEST, {"older": older, "kept": HISTORY_LENGTH})
    return older
