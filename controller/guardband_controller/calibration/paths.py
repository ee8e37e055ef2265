"""Who hears whom, and how well."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from itertools import chain
from math import inf, log10

from guardband_protocol.operator_messages import RadioPath

MAX_PATHS_PER_LISTENER = 64
MAX_LEVELS_PER_LISTENER = 256

_LEVELS_DB = -10, 100  # what a receiver can tell
_SAME = 10 ** (0.4 / 10)


class Paths:
    def __init__(self) -> None:
        self._heard: dict[str, dict[str, tuple[float, float]]] = {}
        """By listener and source, oldest first: the SNR, and when it was measured."""
        self._levels: dict[str, dict[str, float]] = {}
        """Likewise: the source's full power over the listener's noise. A node hears itself too."""
        self._sources: set[str] = set()
        self._copy: dict[str, dict[str, float]] = {}
        self._changed: dict[str, None] = {}
        self.version = 0
        """Changes whenever a level does."""

    @property
    def has_levels(self) -> bool:
        return bool(self._levels)

    def levels(self) -> Mapping[str, Mapping[str, float]]:
        """A copy that never changes. It shares with the last one each row that is the same."""
        if self._changed:
            rows = self._copy | {name: dict(self._levels.get(name, ())) for name in self._changed}
            self._copy, self._changed = rows, {}
        return self._copy

    def measure(self, source: str, listener: str, snr_db: float, at: float) -> None:
        self._sources.add(source)
        heard = self._heard.setdefault(listener, {})
        heard.pop(source, None)
        heard[source] = snr_db, at
        if len(heard) > MAX_PATHS_PER_LISTENER:
            del heard[next(iter(heard))]

    def measure_level(self, source: str, listener: str, level_db: float) -> None:
        self._sources.add(source)
        levels = self._levels.setdefault(listener, {})
        level = 10 ** (min(max(level_db, _LEVELS_DB[0]), _LEVELS_DB[1]) / 10)
        before = levels.pop(source, 0.0)
        levels[source] = before if before / _SAME < level < before * _SAME else level
        if len(levels) > MAX_LEVELS_PER_LISTENER:
            del levels[next(iter(levels))]
        if levels[source] != before:
            self._note_change(listener)

    def fade(self, source: str, listener: str, by: float) -> None:
        if level := self._levels.get(listener, {}).get(source):
            self.measure_level(source, listener, 10 * log10(level / by))

    def lose(self, source: str, listener: str) -> None:
        self._heard.get(listener, {}).pop(source, None)
        if self._levels.get(listener, {}).pop(source, 0):
            self._note_change(listener)

    def forget(self, nodes: Collection[str]) -> None:
        for node in nodes:
            self._heard.pop(node, None)
            if self._levels.pop(node, None):
                self._note_change(node)
        if gone := self._sources.intersection(nodes):
            self._sources -= gone
            for listener in self._heard.keys() | self._levels.keys():
                heard = chain(self._heard.get(listener, ()), self._levels.get(listener, ()))
                for source in gone.intersection(heard):
                    self.lose(source, listener)

    def level(self, source: str, listener: str) -> float | None:
        return self._levels.get(listener, {}).get(source)

    def snr_db(self, source: str, listener: str) -> float | None:
        return self._heard.get(listener, {}).get(source, (None, 0))[0]

    def measured_at(self, source: str, listener: str) -> float:
        return self._heard.get(listener, {}).get(source, (0, -inf))[1]

    def sources(self, listener: str) -> Iterator[str]:
        """Those that it has heard, latest first."""
        return reversed(self._heard.get(listener, {}))

    def listed(self, now: float) -> Iterator[RadioPath]:
        """By source and destination. It shows this moment, however slowly it is read."""
        return _listed({name: dict(heard) for name, heard in self._heard.items()}, now)

    def _note_change(self, listener: str) -> None:
        self._changed[listener] = None
        self.version += 1


def _listed(heard: dict[str, dict[str, tuple[float, float]]], now: float) -> Iterator[RadioPath]:
    listeners: defaultdict[str, list[str]] = defaultdict(list)
    for name in sorted(heard):
        for source in heard[name]:
            listeners[source].append(name)
    for source in sorted(listeners):
        for name in listeners[source]:
            snr_db, at = heard[name][source]
            yield RadioPath(
                source=source, destination=name, snr_db=round(snr_db, 1), age_s=round(now - at, 1)
            )
