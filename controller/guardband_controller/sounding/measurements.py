"""Takes in what nodes measure of links and soundings: frequency offsets, levels and leakage."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from math import inf

from guardband_controller.adaptation.delivery import Deliveries
from guardband_controller.adaptation.power import Powers
from guardband_controller.assign.steps import Allowance, TooLong
from guardband_controller.calibration.leakages import Leakages, MeasuredFrame
from guardband_controller.calibration.paths import Paths
from guardband_controller.config import TRANSIT_S
from guardband_controller.events import NodeChanged
from guardband_controller.ledger.holdings import Link, Sounding
from guardband_controller.nodes.endpoints import Node
from guardband_controller.nodes.roster import Roster
from guardband_controller.placement.availability import Availability
from guardband_controller.placement.budgets import Budgets
from guardband_controller.sounding.beacons import Beacons
from guardband_controller.sounding.soundings import Soundings
from guardband_protocol.calibration import Hearing, Leakage
from guardband_protocol.masks import channels_of
from guardband_protocol.node_messages import Heartbeat

_NODES_FITTED_A_BEAT = 500  # a large testbed is fitted less often, within what a group may creep
_STEPS_OF_A_HEARTBEAT = 10_000


@dataclass
class Measurements:
    availability: Availability
    roster: Roster
    paths: Paths
    leakages: Leakages
    budgets: Budgets
    powers: Powers
    deliveries: Deliveries
    soundings: Soundings
    beacons: Beacons

    def __post_init__(self) -> None:
        self._testbed, self._ledger = self.availability.testbed, self.availability.ledger
        self._frequencies = self.availability.frequencies
        self._occupancy = self.availability.occupancy
        self._refit_at = -inf

    def hear_correction(self, node: Node, heartbeat: Heartbeat) -> int:
        """Returns by how many channels the node's view of the band has just moved."""
        crystal, now = heartbeat.radio.crystal if heartbeat.correction else None, self._testbed.now
        if (crystal and vars(crystal)) != (node.crystal and vars(node.crystal)):
            self.forget([node])
            node.crystal = crystal
        if self._occupancy.isolation.enabled and node.listens:
            self._occupancy.isolation.meet(node.name, now)
            self.soundings.hear_roll_call(node.name, heartbeat)
        moved = self._frequencies.hear_correction(
            node.name, crystal, heartbeat.correction, now, node.window.plan.center_hz
        )
        self._announce_changes()
        return moved

    def hear(self, node: Node, heartbeat: Heartbeat) -> None:
        self.soundings.note_sent(heartbeat.sounded)
        if node.crystal and heartbeat.clock_s is not None:
            sent_at = min(self._testbed.now, heartbeat.clock_s)
            for hearing in heartbeat.hearings:
                self._take(node, hearing, sent_at - hearing.age_s)
            allowance = Allowance(_STEPS_OF_A_HEARTBEAT)
            for leakage in heartbeat.leakages:
                self._take_leakage(node, leakage, sent_at - leakage.age_s, allowance)

    def forget(self, nodes: Collection[Node]) -> None:
        """The next radio of each may be another, or stand elsewhere."""
        names = [node.name for node in nodes]
        measured = self._frequencies, self.paths, self.leakages, self._occupancy.isolation
        for knowledge in (*measured, self.soundings, self.beacons):
            knowledge.forget(names)
        for node in nodes:
            node.crystal = None
            self._ledger.events.emit(NodeChanged(node.name))

    def refit(self, *, at_once: bool) -> None:
        """Not during a sounding: a group that is made of its first hearings is centred badly."""
        now = self._testbed.now
        if at_once or (now >= self._refit_at and not self.soundings.current):
            beats = min(max(len(self.roster.nodes) / _NODES_FITTED_A_BEAT, 0.5), 1.5)
            self._refit_at = now + beats * self._testbed.config.heartbeat_s
            on_air = any(link.occupied for link in self._ledger.allocations.values())
            for name in self._frequencies.refit(now, on_air=on_air):
                self.roster.renew_early(self.roster.nodes[name])
            if self._frequencies.drifts:
                self.budgets.refresh()
            self._announce_changes()

    def _announce_changes(self) -> None:
        if changed := self._frequencies.changed:
            self._frequencies.changed = {}
            for name in changed:
                self._ledger.events.emit(NodeChanged(name))

    def _take(self, node: Node, hearing: Hearing, at: float) -> None:
        sender, _ = self._sender(hearing.link)
        if sender is None:
            return
        source = sender.source.name
        self._occupancy.isolation.hear(source, node.name)
        if sender.source is node or not (sender.source_channels and sender.source.radio):
            return
        if isinstance(sender, Sounding):
            self.soundings.note_heard(node.name)
            at, attenuation_db = max(at, sender.made_at), 0.0
        else:
            # An older one may be of an earlier link of that name, or under another correction.
            counts = at >= max(sender.made_at + TRANSIT_S, self._frequencies.steady_from(source))
            if sender.destination is node and at >= sender.made_at:
                self.deliveries.note_frame(sender, at, hearing.snr_db if counts else None)
            if not counts:
                return
            attenuation_db = self.powers.of[sender].attenuation_db
        window, plan = sender.source.window, sender.source.window.plan
        channels = channels_of(window.own(sender.source_channels))
        middle_hz = (sum(channels) / len(channels) - (plan.channels - 1) / 2) * plan.channel_hz
        offset_hz = hearing.offset_hz - (window.offset_hz - node.window.offset_hz)
        self._frequencies.measure(source, node.name, offset_hz, plan.center_hz + middle_hz, at)
        self.paths.measure(source, node.name, hearing.snr_db + attenuation_db, at)
        self.soundings.unheard.pop(source, None)

    def _take_leakage(self, node: Node, leakage: Leakage, at: float, allowance: Allowance) -> None:
        sender, channels = self._sender(leakage.link)
        if not (sender and channels and sender.source.radio):
            return
        source, attenuation_db = sender.source, 0.0
        if isinstance(sender, Sounding):
            self.powers.lift_ceilings(source)
        elif (power := self.powers.of[sender]).is_known and at >= power.steady_from:
            attenuation_db = power.attenuation_db
        else:
            return
        self.paths.measure_level(source.name, node.name, leakage.level_db + attenuation_db)
        window = node.window
        # A listener takes a source's flaws to lie about its own centre.
        can_tell = source.window == window and not channels & ~window.mask
        if (
            can_tell
            and self._testbed.config.link_budgets
            and node.name not in self._occupancy.ignored
        ):
            sent = sum(bool(grant.channels) for grant in source.transmit.values())
            frame = MeasuredFrame(
                window.own(channels),
                power=10 ** (-attenuation_db / 10),
                error_hz=self._frequencies.correction_hz(source.name),
                alone=sent <= (sender.source_channels > 0),
                others=partial(self.budgets.others_at, node, leakage.link, allowance),
            )
            with suppress(TooLong):  # another frame will do
                if self.leakages.measure(source.name, leakage, frame, at):
                    self.budgets.refresh(source.name)

    def _sender(self, name: str) -> tuple[Link | Sounding | None, int]:
        """With the channels that it was sent on."""
        latest, link = self.soundings.latest, self._ledger.links.get(name)
        if latest and latest[0].name == name:
            return latest
        return link, link.source_channels if link else 0
