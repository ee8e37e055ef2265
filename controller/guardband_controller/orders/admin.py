"""Orders about the testbed as a whole: blocks, calibration, the stop, and nodes."""

from collections.abc import Callable
from dataclasses import dataclass

from guardband_controller.config import ControllerConfig
from guardband_controller.effects import Caller, Effects, OrderRecord
from guardband_controller.nodes.roster import Node, Roster
from guardband_controller.orders.rights import Rights
from guardband_controller.orders.views import reservation_status
from guardband_controller.placement.availability import describe
from guardband_controller.placement.broker import NotYet
from guardband_controller.placement.placer import JUST_STARTED, Placement
from guardband_controller.schedule.timetable import Timetable
from guardband_controller.sounding.soundings import Soundings
from guardband_protocol.errors import BadInput, GuardbandError
from guardband_protocol.masks import mask_of
from guardband_protocol.operator_messages import Block, Calibrate, Done, Sounding, Working
from guardband_protocol.refusal import Refusal, refusal_of
from guardband_protocol.sharing import Stopped
from guardband_protocol.sharing_messages import Stop, TreatNode

_CAN_BE_CALIBRATED = "a radio that streams samples, under an agent of this release"


@dataclass
class Oversight:
    config: ControllerConfig
    roster: Roster
    placement: Placement
    soundings: Soundings
    timetable: Timetable
    rights: Rights
    effects: Effects
    save_terms: Callable[[], None]

    def block(self, block: Block) -> OrderRecord:
        room, mask, count = self.placement.room, mask_of(block.channels), self.config.plan.channels
        if not mask or mask >> count:
            raise BadInput(f"Name at least one channel, and none outside 0 to {count - 1}.")
        if block.blocked:
            room.blocked_by_operators |= mask
        elif fixed := mask & room.blocked_by_config:
            raise BadInput(f"The controller's config blocks {describe(fixed)}; change it there.")
        else:
            room.blocked_by_operators &= ~mask
        self.save_terms()
        self.effects.note("blocked" if block.blocked else "unblocked", describe(mask), "on request")
        return OrderRecord()

    def blocked(self, order: Block) -> Working | Done:
        mask = mask_of(order.channels) & self.placement.room.blocked if order.blocked else 0
        reason = self.placement.still_on(mask) if self.placement.open else JUST_STARTED
        if mask and reason:
            return Working(id=order.id, reason=f"the channels are blocked, but {reason}")
        return Done(id=order.id)

    def stop(self, order: Stop, caller: Caller) -> OrderRecord:
        """A second stop leaves the first one's name and reason standing."""
        if self.placement.stopped is None:
            today = self.timetable.calendar.now
            self.placement.stopped = Stopped(by=caller.name, reason=order.reason, at=today)
            self.save_terms()
        self.effects.note("stopped", "testbed", order.reason or "on request")
        return OrderRecord()

    def stopped(self, order: Stop) -> Working | Done | Refusal:
        if self.placement.stopped is None:
            return refusal_of(GuardbandError("An admin has resumed the testbed since."), order.id)
        grants, plan = self.timetable.grants, self.config.plan
        reason = (
            self.placement.still_on((1 << plan.channels) - 1)
            if self.placement.open
            else JUST_STARTED
        )
        if reason:
            return Working(id=order.id, reason=f"the testbed is stopping, but {reason}")
        plain = [link for link in grants.links.values() if link.record.is_fixed]
        return Done(
            id=order.id,
            reservations=[reservation_status(link, plan, claimed=True) for link in plain],
        )

    def resume(self) -> OrderRecord:
        if self.placement.stopped:
            self.placement.stopped = None
            self.save_terms()
            self.effects.note("resumed", "testbed", "on request")
        return OrderRecord()

    def treat_node(self, order: TreatNode) -> OrderRecord:
        node, occupancy = self.roster.named(order.node), self.placement.room.occupancy
        if order.treatment == "forget":
            if node.online:
                raise BadInput(
                    f"Node {node.name} is online; stop its agent, or revoke its key, first."
                )
            if self.timetable.needs(node.name):
                raise BadInput(
                    f"Node {node.name} is in a link or a booking; "
                    "release those first, as 'guardband schedule' lists them."
                )
            self.roster.forget(node.name)
        occupancy.ignore(node.name, order.treatment == "ignore")
        self.save_terms()
        kind = {"ignore": "ignored", "trust": "trusted", "forget": "forgotten"}[order.treatment]
        self.effects.note(kind, node.name, "on request")
        return OrderRecord()

    def calibrate(self, order: Calibrate, caller: Caller, now: float) -> OrderRecord:
        if not self.config.sounding:
            raise BadInput("The controller's config has sounding = false; change it there.")
        self.rights.check_nodes(caller, order.nodes)
        self.placement.require_granting()
        named = [self.roster.named(name) for name in dict.fromkeys(order.nodes)]
        for node in named:
            _check_calibration(node)
        sources = [node for node in named if not node.hindrance(as_source=True)]
        if not named or len(sources) < len(named):  # one that cannot send is measured by listening
            allowed = self.rights.limits(caller).nodes
            nodes = [
                n
                for name, n in sorted(self.roster.nodes.items())
                if allowed is None or name in allowed
            ]
            sources = [n for n in nodes if n.crystal and not n.hindrance(as_source=True)]
        if not sources:
            raise GuardbandError(f"No node can send a sounding; that takes {_CAN_BE_CALIBRATED}.")
        for source in sources:
            self.soundings.ask(source, now)
        return OrderRecord(tuple(source.name for source in sources))

    def calibrated(self, order: Calibrate, sources: tuple[str, ...]) -> Working | Done:
        if pending := next(filter(self.soundings.is_pending, sources), None):
            return Working(id=order.id, reason=f"node {pending} has yet to be sounded")
        lost = "the controller or that node's radio has restarted since; calibrate again"
        soundings = [
            self.soundings.outcomes.get(name) or Sounding(source=name, heard_by=[], problem=lost)
            for name in sources
        ]
        return Done(id=order.id, soundings=soundings)


def _check_calibration(node: Node) -> None:
    if not node.online or (node.radio and node.radio.fault):
        raise GuardbandError(f"Nothing was sounded, as {node.hindrance(as_source=True)}.")
    if node.radio is None:
        raise NotYet(f"node {node.name} is still opening its radio")
    if node.crystal is None:
        raise BadInput(f"Node {node.name} cannot be calibrated; that takes {_CAN_BE_CALIBRATED}.")
