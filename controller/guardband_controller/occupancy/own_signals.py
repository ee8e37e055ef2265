"""Keeps the footprint in step with the ledger, so that no node's report of a link moves it."""

from collections import defaultdict
from functools import reduce
from operator import or_

from guardband_controller.calibration.frequencies import Frequencies
from guardband_controller.events import NodeChanged
from guardband_controller.ledger.holdings import Holding, HoldsEnded, Reservation, Transition
from guardband_controller.ledger.ledger import Ledger
from guardband_controller.ledger.overlaps import Overlaps
from guardband_controller.nodes.endpoints import Node
from guardband_controller.occupancy.footprints import Footprint
from guardband_controller.occupancy.isolation import Sharing
from guardband_controller.occupancy.other_windows import Emitter
from guardband_controller.testbed import Testbed
from guardband_controller.unions import MaskUnion


class OwnSignals:
    def __init__(
        self, testbed: Testbed, ledger: Ledger, overlaps: Overlaps, frequencies: Frequencies
    ) -> None:
        self._ledger = ledger
        self._overlaps = overlaps
        self._frequencies = frequencies
        self._pausing, self._opaque, self._reserved = (MaskUnion[Holding]() for _ in range(3))
        self._sent_by: defaultdict[str, dict[Holding, None]] = defaultdict(dict)
        self._carrier_of: dict[str, tuple[float, float]] = {}
        self._sources_at: dict[tuple[float, float], int] = {}
        self._emitters: dict[str, Emitter] = {}
        self._changed: dict[Holding, None] = {}
        ledger.events.on(Transition, lambda event: self._changed.setdefault(event.holding))
        ledger.events.on(HoldsEnded, lambda event: self._changed.setdefault(event.holding))
        ledger.events.on(NodeChanged, lambda node: self._changed.update(self._sent_by[node.name]))

    def sent_by(self, node: str) -> list[Holding]:
        return list(self._sent_by[node])

    def new_footprint(self) -> Footprint | None:
        """None if nothing has changed since the last."""
        if not self._changed:
            return None
        while self._changed:
            self._update(self._changed.popitem()[0])
        with_guards, reserved = self._ledger.with_guards, self._reserved.union
        framed = self._pausing.union | reserved
        return Footprint(
            data=self._pausing.union,
            guards=with_guards(framed) & ~framed,
            opaque=with_guards(self._opaque.union) | reserved,
            carriers_hz=frozenset(self._sources_at),
            sharings=self._sharings(),
            emitters=frozenset(self._emitters.values()),
        )

    def _sharings(self) -> frozenset[Sharing]:
        guarded = {link: self._ledger.with_guards(link.audible) for link in self._overlaps.of}
        once = twice = 0
        for mask in guarded.values():
            once, twice = once | mask, twice | once & mask
        return frozenset(Sharing(mask & twice, link.spec.pair) for link, mask in guarded.items())

    def _update(self, holding: Holding) -> None:
        if isinstance(holding, Reservation):
            self._reserved.set(holding, holding.audible)
            return
        source, radio = holding.source.name, holding.source.radio
        uncertainty = self._frequencies.uncertainty_channels(source)
        audible, pauses = self._ledger.widen(holding.audible, uncertainty), radio and radio.pauses
        self._pausing.set(holding, audible if pauses else 0)
        self._opaque.set(holding, 0 if pauses else audible)
        if holding.occupied:
            self._sent_by[source][holding] = None
        else:
            self._sent_by[source].pop(holding, None)
        if before := self._carrier_of.pop(source, None):
            self._sources_at[before] -= 1
            if not self._sources_at[before]:
                del self._sources_at[before]
        self._emitters.pop(source, None)
        if self._sent_by[source]:
            self._note_carrier(holding.source)

    def _note_carrier(self, source: Node) -> None:
        name, window = source.name, source.window
        low_hz, high_hz = offsets_hz = self._frequencies.lo_leakage_hz(name)
        center_hz = window.plan.center_hz
        carrier = self._carrier_of[name] = center_hz + low_hz, center_hz + high_hz
        self._sources_at[carrier] = self._sources_at.get(carrier, 0) + 1
        if window.grid.tunes and (sent := reduce(or_, (h.audible for h in self._sent_by[name]))):
            self._emitters[name] = Emitter.of(name, window, sent, offsets_hz)
