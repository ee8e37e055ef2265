"""Who hears whom, and how well."""

from collections.abc import Iterator
from math import inf

from guardband_protocol.operator_messages import RadioPath

MAX_PATHS_PER_LISTENER = 64


class Paths:
    def __init__(self) -> None:
        self._heard: dict[str, dict[str, tuple[float, float]]] = {}
        """By listener and source, oldest first: the SNR, and when it was measured."""

    def measure(self, source: str, listener: str, snr_db: float, at: float) -> None:
        heard = self._heard.setdefault(listener, {})
        heard.pop(source, None)
        heard[source] = snr_db, at
        if len(heard) > MAX_PATHS_PER_LISTENER:
            del heard[next(iter(heard))]

    def lose(self, source: str, listener: str) -> None:
        self._heard.get(listener, {}).pop(source, None)

    def forget(self, node: str) -> None:
        self._heard.pop(node, None)
        for heard in self._heard.values():
            heard.pop(node, None)

    def measured_at(self, source: str, listener: str) -> float:
        return self._heard.get(listener, {}).get(source, (0, -inf))[1]

    def sources(self, listener: str) -> Iterator[str]:
        """Those that it has heard, latest first."""
        return reversed(self._heard.get(listener, {}))

    def listed(self, now: float) -> list[RadioPath]:
        paths = [
            RadioPath(
                source=source, destination=name, snr_db=round(snr_db, 1), age_s=round(now - at, 1)
            )
            for name, heard in self._heard.items()
            for source, (snr_db, at) in heard.items()
        ]
        return sorted(paths, key=lambda path: (path.source, path.destination))
