"""Which nodes are known not to hear which sources. Spatial reuse rests on that alone.

1. A source is isolated from a node that was listening all through its latest sounding, and has
   not heard it then or since.
2. All else counts as strong: what was never measured, what is stale, and all paths to a node
   that has since been disturbed on shared channels.
"""

from collections.abc import Collection, Iterable
from math import inf
from typing import NamedTuple

from guardband_controller.specs import Pair

FRESH_S = 300.0

_RENEW_S = 240.0
_DISTRUST_S = 30.0


class Sharing(NamedTuple):
    """A link, and where it lies on others or nearer to them than a guard."""

    channels: int
    pair: Pair


class _Survey(NamedTuple):
    at: float
    heard_by: set[str]
    missed: frozenset[str]
    """Those that may not have been listening. They are few, while all may have heard nothing."""


class Isolation:
    def __init__(self, enabled: bool) -> None:
        self.enabled = enabled
        self._surveys: dict[str, _Survey] = {}
        self._listening_since: dict[str, float] = {}
        self._disturbed_at: dict[str, float] = {}
        self.version = 0
        """Changes whenever the answer of `is_isolated` may."""
        self.changed: dict[str, None] = {}
        """The nodes that it may have changed for. The caller empties it."""

    def meet(self, listener: str, now: float) -> None:
        self._listening_since.setdefault(listener, now)

    def lose(self, listener: str) -> None:
        """It is out of session, so no sounding calls on it, and its silence means nothing."""
        if self._listening_since.pop(listener, None) is not None:
            self._note_change(listener)

    def listeners(self) -> set[str]:
        return set(self._listening_since)

    def since(self, listener: str) -> float:
        return self._listening_since.get(listener, inf)

    def survey(
        self, source: str, began_at: float, heard_by: Collection[str], missed: Iterable[str]
    ) -> None:
        if self.enabled:
            self._surveys[source] = _Survey(began_at, {*heard_by, source}, frozenset(missed))
            self._note_change(source)

    def hear(self, source: str, listener: str) -> None:
        if (survey := self._surveys.get(source)) and listener not in survey.heard_by:
            survey.heard_by.add(listener)
            self._note_change(source)

    def disturb(self, listener: str, now: float) -> None:
        if listener in self._listening_since:
            self._listening_since[listener] = self._disturbed_at[listener] = now
            self._note_change(listener)

    def forget(self, nodes: Collection[str]) -> None:
        for node in nodes if self.enabled else ():
            for table in (self._surveys, self._listening_since, self._disturbed_at):
                table.pop(node, None)
            self._note_change(node)

    def expire(self, now: float) -> None:
        for source in [name for name, each in self._surveys.items() if now > each.at + FRESH_S]:
            del self._surveys[source]
            self._note_change(source)

    def is_isolated(self, source: str, listener: str) -> bool:
        return self._is_known(source, listener) and listener not in self._surveys[source].heard_by

    def separates(self, one: Pair | None, other: Pair | None) -> bool:
        """A reservation has no pair, and is isolated from nothing."""
        return (
            one is not None
            and other is not None
            and len({*one, *other}) == 4
            and self.is_isolated(one.source, other.destination)
            and self.is_isolated(other.source, one.destination)
        )

    def is_worth_sounding(self, source: str, listener: str, now: float) -> bool:
        """Whether that could show the two to be isolated, or keep them so."""
        if not self.enabled or listener not in self._listening_since or source == listener:
            return False
        if self.is_isolated(source, listener):
            return now > self._surveys[source].at + _RENEW_S
        calm = now > self._disturbed_at.get(listener, -inf) + _DISTRUST_S
        return calm and not self._is_known(source, listener)

    def excuse(self, node: str, foreign: int, sharings: Iterable[Sharing]) -> tuple[int, int]:
        """Two links that are heard together never pause, so they look like an incumbent.

        Returns the channels where `node` may hear just that, and of those the *suspect* ones: at
        a link's own end, which should not hear the other. See `placement.sharing_check`.
        """
        own = heard = heard_twice = 0
        for channels, pair in sharings:
            if channels & foreign and node in pair:
                own |= channels
            if channels & foreign and self._hears(pair.source, node):
                heard, heard_twice = heard | channels, heard_twice | heard & channels
        return own | heard_twice, own & ~heard_twice & foreign

    def _note_change(self, node: str) -> None:
        self.version, self.changed[node] = self.version + 1, None

    def _hears(self, source: str, listener: str) -> bool:
        return source in self._surveys and listener in self._surveys[source].heard_by

    def _is_known(self, source: str, listener: str) -> bool:
        survey = self._surveys.get(source)
        return (
            survey is not None
            and self.since(listener) <= survey.at
            and listener not in survey.missed
        )
