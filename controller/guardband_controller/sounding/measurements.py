"""The loop by which the testbed measures itself: hearings come in, and guidance goes out."""

import itertools
from dataclasses import dataclass
from functools import partial
from math import inf

from guardband_controller.calibration.frequencies import Frequencies
from guardband_controller.calibration.leakages import Frame, Leakages
from guardband_controller.calibration.paths import Paths
from guardband_controller.config import ControllerConfig
from guardband_controller.effects import Effects
from guardband_controller.ledger.holdings import Link
from guardband_controller.ledger.ledger import Grants
from guardband_controller.nodes.roster import Node, Roster
from guardband_controller.occupancy.occupancy import TRANSIT_S, Occupancy
from guardband_controller.placement.budgets import Budgets
from guardband_controller.sounding.beacons import Beacons
from guardband_controller.sounding.soundings import Soundings
from guardband_protocol.calibration import Crystal, Guidance, Hearing, Leakage
from guardband_protocol.masks import channels_of
from guardband_protocol.node_messages import Heartbeat

_NODES_FITTED_A_BEAT = 500  # a large testbed is fitted less often, within what a frame may creep


@dataclass
class Calibration:
    config: ControllerConfig
    roster: Roster
    grants: Grants
    occupancy: Occupancy
    frequencies: Frequencies
    paths: Paths
    leakages: Leakages
    budgets: Budgets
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
            if self.config.spatial_reuse and crystal.listens:
                self.grants.isolation.meet(node.name, now)
                self.soundings.hear_roll_call(node.name, heartbeat)
        moved = self.frequencies.see(node.name, crystal, heartbeat.correction, now)
        stray = self.frequencies.stray(node.name)
        self.occupancy.hear(node.name, heartbeat.report, now, stray=stray, moved=moved)
        if crystal and heartbeat.clock_s is not None:
            sent_at = min(now, heartbeat.clock_s)
            for hearing in heartbeat.hearings:
                self._take(node, hearing, sent_at - hearing.age_s)
            for leakage in heartbeat.leakages:
                self._take_leakage(node, leakage, sent_at - leakage.age_s)
        self._warn(node, heartbeat.report.warning if heartbeat.report else None)
        self._pass_on_alarms(node, heartbeat, now)

    def forget(self, node: Node) -> None:
        """Its next radio may be another, or stand elsewhere."""
        self._crystals.pop(node.name, None)
        node.crystal, node.warnings = None, ()
        measured = self.frequencies, self.paths, self.leakages, self.grants.isolation
        for knowledge in (*measured, self.soundings, self._beacons):
            knowledge.forget(node.name)

    def advance(self, now: float) -> bool:
        """Says whether a sounding has started or ended."""
        ended = self.soundings.end_if_done(now)
        # Not during a sounding: a frame that is made of its first hearings alone is centred badly.
        if ended or (now >= self._refit_at and not self.grants.sounding):
            beats = min(max(len(self._crystals) / _NODES_FITTED_A_BEAT, 0.5), 1.5)
            self._refit_at = now + beats * self.config.heartbeat_s
            on_air = any(link.occupied for link in self.grants.links.values())
            for name in self.frequencies.refit(now, on_air=on_air):
                self.grants.renew(self.roster.nodes[name], now)
        return self.soundings.start_next(now) or ended

    def guide(self, node: Node, now: float) -> Guidance | None:
        if node.crystal is None:
            return None
        busy = self.occupancy.busy_near(node.name)
        hindered = self.frequencies.is_due_to_jump(node.name) and any(
            link.source is node and self.grants.hinders_jump(link, link.occupied)
            for link in self.grants.on_record()
        )
        sent = [link for link in self.grants.by_node[node.name] if link.source is node]
        return Guidance(
            crystal=node.crystal.id,
            number=next(self._numbers),
            clock_s=now,
            correction=self.frequencies.tell(node.name, now, may_jump=not hindered),
            beacons=self._beacons.of(node, now),
            keep_alive_s=self._beacons.keep_alive_s if self.frequencies.drifts else None,
            incumbents=busy.to_bytes(-(-busy.bit_length() // 8), "little"),
            attenuations=tuple(
                (link.record.name, link.power.attenuation_db)
                for link in sent
                if link.power.attenuation_db
            ),
            roll_call=self.soundings.roll_call,
            schemes=tuple(
                (link.record.name, scheme)
                for link in sent
                if link.rating.reception and (scheme := link.scheme(self.config.plan))
            ),
            hushed=tuple(link.record.name for link in sent if link.hushed),
            # Under spatial reuse a source may well hear another link on its channels.
            heeds_alarms=not (self.config.spatial_reuse or node.name in self.occupancy.ignored),
        )

    def _pass_on_alarms(self, node: Node, heartbeat: Heartbeat, now: float) -> None:
        alarms = () if node.name in self.occupancy.ignored else heartbeat.alarms
        for link in self.grants.by_node[node.name]:
            hushed = link.record.name in alarms and heartbeat.epoch >= link.destination_epoch
            if link.destination is node and hushed != link.hushed:
                link.hushed = hushed
                self.grants.renew(link.source, now)

    def _take(self, node: Node, hearing: Hearing, at: float) -> None:
        if self.config.spatial_reuse and (sender := self._sender(hearing.link)):
            self.grants.isolation.hear(sender[0].record.source, node.name)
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
        self.paths.measure(source, node.name, hearing.snr_db + link.power.attenuation_db, at)
        if link.destination is node:
            link.power.sinr_db, link.power.measured_at = min(max(hearing.snr_db, -20), 100), at
        self.soundings.warnings.pop(source, None)

    def _take_leakage(self, node: Node, leakage: Leakage, at: float) -> None:
        link, channels = self._sender(leakage.link) or (None, 0)
        if not (link and channels and link.source.radio and link.record.source):
            return
        source, power = link.source, link.power
        if link.destination is source:  # a sounding, so all are about to know whom it would harm
            for each in self.grants.by_node[source.name]:
                each.power.ceiling = 1.0 if each.source is source else each.power.ceiling
        elif at < power.steady_from or not power.is_known:
            return
        self.paths.measure_level(source.name, node.name, leakage.level_db + power.attenuation_db)
        if self.config.link_budgets and node.name not in self.occupancy.ignored:
            alone = sum(bool(grant.channels) for grant in source.transmit) <= (link.sending > 0)
            error_hz = self.frequencies.correction_hz(source.name)
            others = partial(self.budgets.others_at, node.name, leakage.link)
            frame = Frame(channels, power.share, error_hz, alone, others)
            self.leakages.measure(source.name, leakage, frame, at)

    def _sender(self, name: str) -> tuple[Link, int] | None:
        latest, link = self.soundings.latest, self.grants.links.get(name)
        if latest and latest[0].record.name == name:
            return latest
        return (link, link.sending) if link else None

    def _middle_hz(self, link: Link) -> float:
        plan, channels = self.config.plan, channels_of(link.sending)
        return (sum(channels) / len(channels) - (plan.channels - 1) / 2) * plan.channel_hz

    def _warn(self, node: Node, blindness: str | None) -> None:
        own = tuple(filter(None, (blindness, self.frequencies.warning(node.name))))
        for warning in own:
            self.roster.warn(node, warning)
        node.warnings = own
