"""The loop by which the testbed measures itself: hearings come in, and guidance goes out."""

import itertools
from dataclasses import dataclass
from math import inf

from guardband_controller.config import ControllerConfig
from guardband_controller.effects import Effects
from guardband_controller.links.beacons import Beacons
from guardband_controller.links.grants import Grants
from guardband_controller.links.link import Link
from guardband_controller.links.roster import Node, Roster
from guardband_controller.links.soundings import Soundings
from guardband_controller.spectrum.frequencies import Frequencies
from guardband_controller.spectrum.occupancy import TRANSIT_S, Occupancy
from guardband_controller.spectrum.paths import Paths
from guardband_protocol.calibration import Crystal, Guidance, Hearing
from guardband_protocol.masks import channels_of
from guardband_protocol.node_messages import Heartbeat


@dataclass
class Calibration:
    config: ControllerConfig
    roster: Roster
    grants: Grants
    occupancy: Occupancy
    frequencies: Frequencies
    paths: Paths
    soundings: Soundings
    effects: Effects

    def __post_init__(self) -> None:
        self._beacons = Beacons(self.config.plan, self.grants, self.frequencies, self.paths)
        self._numbers = itertools.count()
        self._crystals: dict[str, Crystal] = {}
        self._refit_at = -inf

    def hear(self, node: Node, heartbeat: Heartbeat, now: float) -> None:
        crystal = heartbeat.radio.crystal if heartbeat.correction else None
        if self._crystals.get(node.name) != crystal:
            self.forget(node)
        node.crystal, node.sounded = crystal, heartbeat.sounded
        if crystal:
            self._crystals[node.name] = crystal
        moved = self.frequencies.see(node.name, crystal, heartbeat.correction, now)
        stray = self.frequencies.stray(node.name)
        self.occupancy.hear(node.name, heartbeat.report, now, stray=stray, moved=moved)
        if crystal and heartbeat.clock_s is not None:
            for hearing in heartbeat.hearings:
                self._take(node, hearing, min(now, heartbeat.clock_s) - hearing.age_s)
        self._warn(node, heartbeat.report.warning if heartbeat.report else None)

    def forget(self, node: Node) -> None:
        """Its next radio may be another, or stand elsewhere."""
        self._crystals.pop(node.name, None)
        node.crystal, node.warnings = None, ()
        for knowledge in (self.frequencies, self.paths, self.soundings, self._beacons):
            knowledge.forget(node.name)

    def advance(self, now: float) -> bool:
        """Says whether a sounding has started or ended."""
        ended = self.soundings.end_if_done(now)
        # Not during a sounding: a frame that is made of its first hearings alone is centred badly.
        if ended or (now >= self._refit_at and not self.grants.sounding):
            self._refit_at = now + self.config.heartbeat_s / 2
            on_air = any(link.occupied for link in self.grants.links.values())
            for name in self.frequencies.refit(now, on_air=on_air):
                self.grants.renew(self.roster.nodes[name], now)
        return self.soundings.start_next(now) or ended

    def guide(self, node: Node, now: float) -> Guidance | None:
        if node.crystal is None:
            return None
        busy = self.occupancy.busy
        hindered = self.frequencies.is_due_to_jump(node.name) and any(
            link.source is node and self.grants.hinders_jump(link, link.occupied)
            for link in self.grants.on_record()
        )
        return Guidance(
            crystal=node.crystal.id,
            number=next(self._numbers),
            clock_s=now,
            correction=self.frequencies.tell(node.name, now, may_jump=not hindered),
            beacons=self._beacons.of(node, now),
            keep_alive_s=self._beacons.keep_alive_s if self.frequencies.drifts else None,
            incumbents=busy.to_bytes(-(-busy.bit_length() // 8), "little"),
        )

    def _take(self, node: Node, hearing: Hearing, at: float) -> None:
        sounding = self.grants.sounding
        is_sounding = sounding is not None and sounding.record.name == hearing.link
        link = sounding if is_sounding else self.grants.links.get(hearing.link)
        if link is None or link.source is node or not (link.sending and link.source.radio):
            return
        if link.record.is_reservation:
            return  # of an earlier link of that name
        source = link.source.name
        if is_sounding:
            self.soundings.heard_by(node.name)
            at = max(at, link.made_at)
        elif at < max(link.made_at + TRANSIT_S, self.frequencies.steady_from(source)):
            return  # perhaps of an earlier link of that name, or under another correction
        self.frequencies.measure(source, node.name, hearing.offset_hz, self._middle_hz(link), at)
        self.paths.measure(source, node.name, hearing.snr_db, at)
        self.soundings.warnings.pop(source, None)

    def _middle_hz(self, link: Link) -> float:
        plan, channels = self.config.plan, channels_of(link.sending)
        return (sum(channels) / len(channels) - (plan.channels - 1) / 2) * plan.channel_hz

    def _warn(self, node: Node, blindness: str | None) -> None:
        own = tuple(filter(None, (blindness, self.frequencies.warning(node.name))))
        for warning in own:
            self.roster.warn(node, warning)
        node.warnings = own
