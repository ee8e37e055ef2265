"""The whole testbed as operators see it: the status and the schedule."""

from dataclasses import dataclass
from heapq import merge, nsmallest
from itertools import islice
from math import inf

from guardband_controller.band import Band
from guardband_controller.bands import Bands
from guardband_controller.nodes.endpoints import Node
from guardband_controller.nodes.roster import Roster
from guardband_controller.occupancy.dissent import dissenters, lone_tones
from guardband_controller.occupancy.levels import above_floor_db, ages_s, busy_shares
from guardband_controller.orders.latencies import Latencies
from guardband_controller.orders.views import entry_of, is_listed, link_status, reservation_status
from guardband_controller.testbed import Testbed
from guardband_protocol import operator_messages as public
from guardband_protocol.masks import channels_of, map_of
from guardband_protocol.sharing import Incumbent, Schedule
from guardband_protocol.sharing_messages import GetSchedule

_DISSENT_S = 0.5  # between looks; it counts when two in a row show it
_MOST_LISTENERS = 32


@dataclass
class Queries:
    testbed: Testbed
    roster: Roster
    bands: Bands
    latencies: Latencies

    def __post_init__(self) -> None:
        self._look_at = -inf
        self._suspects: dict[str, str] = {}
        self._dissent: dict[str, str] = {}

    def look_for_dissent(self) -> None:
        if self.testbed.now >= self._look_at:
            self._look_at = self.testbed.now + _DISSENT_S
            suspects: dict[str, str] = {}
            for band in self.bands:
                verdicts, nodes = band.occupancy.verdicts(), self.roster.nodes
                suspects |= lone_tones(verdicts, {name: nodes[name].tones for name in verdicts})
                suspects |= dissenters(verdicts, band.plan.channels)
            self._dissent = dict(suspects.items() & self._suspects.items())
            self._suspects = suspects
            for name in sorted(self._dissent.keys() & self.roster.nodes.keys()):
                self.roster.warn(self.roster.nodes[name], self._dissent[name])

    def status(self) -> public.Status:
        latencies, bands, links = self.latencies, list(map(self._band, self.bands)), []
        for band, shown in zip(self.bands, bands, strict=True):
            forecasts, now = band.budgets.explain(), self.testbed.now
            links += [
                link_status(band, each, now, forecasts.get(each.name), shown.busy_share)
                for each in band.ledger.links.values()
            ]
        reservations = (each for band in self.bands for each in band.ledger.reservations.values())
        speeds = (node.air_speed for node in self.roster.nodes.values() if node.online)
        return public.Status(
            **{field: value for field, value in bands[0] if field in public.Status.model_fields},
            bands=bands,
            granting=self.testbed.is_open,
            stopped=self.testbed.stopped,
            air_speed=min((speed for speed in speeds if speed is not None), default=None),
            links=links,
            reservations=[
                reservation_status(self.bands, r) for r in filter(is_listed, reservations)
            ],
            nodes=[self._node(node) for _, node in sorted(self.roster.nodes.items())],
            totals=public.Totals(
                moves=sum(band.placer.moves for band in self.bands),
                missed_leases=self.roster.missed_leases,
                grants=latencies.count,
                grant_latency_sum_s=latencies.sum_s,
                grant_latency_buckets=list(latencies.within.items()),
            ),
        )

    def schedule(self, question: GetSchedule) -> Schedule:
        held = (each for band in self.bands for each in band.ledger.allocations.values())
        calendars = (band.calendar.after(question.after) for band in self.bands)
        bookings = merge(*calendars, key=lambda each: (each.spec.start, each.spec.name))
        return Schedule(
            current=[]
            if question.after
            else [entry_of(self.bands, h) for h in filter(is_listed, held)],
            bookings=[
                entry_of(self.bands, b) for b in islice(filter(is_listed, bookings), question.limit)
            ],
        )

    def _band(self, band: Band) -> public.Band:
        grid, occupancy, busy = band.grid, band.occupancy, band.availability.busy_or_blocked
        sensed = occupancy.sensed()
        return public.Band(
            name=grid.name,
            low_hz=grid.low_hz,
            high_hz=grid.high_hz,
            channel_width_hz=grid.plan.channel_hz,
            plan=grid.plan,
            map=map_of(busy, occupancy.unknown, grid.channels),
            blocked=list(channels_of(band.availability.blocked)),
            incumbents=[
                Incumbent(channels=list(run), heard_by=nsmallest(_MOST_LISTENERS, nodes))
                for run, nodes in occupancy.incumbents()
            ],
            above_floor_db=above_floor_db(sensed, grid.channels, self.testbed.now),
            busy_share=busy_shares(sensed, grid.channels),
            tolerate=self.testbed.config.tolerated(grid.name),
            age_s=ages_s(sensed, grid.channels, self.testbed.now),
            efficiency=self._efficiency(band, busy | occupancy.unknown * (not grid.tunes)),
        )

    def _efficiency(self, band: Band, outside: int) -> float | None:
        """Data ÷ (data + the guards that outsiders would not need anyway), over all links."""
        ledger, data = band.ledger, 0
        for holding in ledger.allocations.values():
            data |= holding.channels
        spent = data | ledger.with_guards(data) & ~ledger.with_guards(outside)
        return data.bit_count() / spent.bit_count() if data else None

    def _node(self, node: Node) -> public.Node:
        band = self.bands.of(node)
        occupancy, error_hz = band.occupancy, band.frequencies.error_hz(node.name)
        is_online = node.radio is not None and (node.session is not None or node.is_retuning)
        has_window = node.radio and (node.radio.transmits or node.radio.receives)
        has_window = has_window or occupancy.watches_its_window(node.name)
        warnings = list(node.warnings)
        if problem := band.soundings.unheard.get(node.name):
            warnings.append(f"Its sounding measured nothing, as {problem}.")
        if dissent := self._dissent.get(node.name):
            warnings.append(dissent)
        return public.Node(
            name=node.name,
            online=is_online,
            band=band.grid.name if is_online and (has_window or node.scans) else None,
            center_hz=node.window.plan.center_hz
            if is_online and has_window and not node.scans
            else None,
            scanning=is_online and node.scans,
            sensing=any(each.occupancy.senses(node.name) for each in self.bands),
            ignored=node.name in occupancy.ignored,
            fault=node.radio.fault if node.radio else None,
            frequency_error_hz=None if error_hz is None else round(error_hz),
            warnings=warnings,
        )
