"""What an agent remembers of the bands beyond its window."""

from guardband_agent.control.core import Scanned
from guardband_protocol.node_messages import HEARD, NOT_SENSED, QUIET, SIGNAL

SCAN_S, _VALID_S = 0.4, 15.0


class Scans:
    def __init__(self, spectrum):
        self._spectrum, self._parts = spectrum, {}

    def note(self, radio, reading):
        """A scan of the whole band, or the last word on a window that it leaves."""
        band = self._spectrum.band_at(radio.plan.center_hz)
        evidence, first = reading.evidence, 0
        if not radio.scans:
            evidence = (reading.without_lines or evidence).replace(SIGNAL, HEARD)
            evidence = evidence.replace(QUIET, NOT_SENSED) if radio.had_links else evidence
            first = radio.first - self._spectrum.channels[band].start
        parts = []
        for old in self._parts.get(band, ()):
            cells = enumerate(old.evidence, old.first - first)
            left = "".join(NOT_SENSED if 0 <= at < len(evidence) else c for at, c in cells)
            parts += [old._replace(evidence=left)] if left.strip(NOT_SENSED) else []
        new = Scanned(band, first, evidence, reading.levels, reading.started_at - SCAN_S)
        self._parts[band] = [*parts, new]

    def fresh(self, now):
        parts = (part for each in self._parts.values() for part in each)
        return tuple(part for part in parts if now < part.started_at + _VALID_S)
