"""Orders about the testbed as a whole: blocks, the stop, nodes and calibration.

Each has a method that carries it out, and one that says whether it has taken effect.
"""

from dataclasses import dataclass

from guardband_controller.band import Band
from guardband_controller.bands import Bands
from guardband_controller.causes import OpeningRadio, Quote, Reason, describe, list_names
from guardband_controller.effects import Caller
from guardband_controller.events import Decision, Kind
from guardband_controller.ledger.holdings import transmitter_of
from guardband_controller.ledger.life import Move
from guardband_controller.nodes.endpoints import Node
from guardband_controller.nodes.roster import Roster
from guardband_controller.orders.rights import Rights
from guardband_controller.orders.views import is_listed, reservation_status
from guardband_controller.records import OrderRecord
from guardband_controller.testbed import NotYet, Testbed
from guardband_protocol.errors import BadInput, GuardbandError
from guardband_protocol.masks import mask_of
from guardband_protocol.operator_messages import Block, Calibrate, Done, Sounding, Working
from guardband_protocol.refusal import Refusal, refusal_of
from guardband_protocol.sharing import Stopped
from guardband_protocol.sharing_messages import Stop, TreatNode

_CAN_BE_CALIBRATED = "a radio that streams samples, under an agent of this release"
_TREATMENTS = {"ignore": Kind.IGNORED, "trust": Kind.TRUSTED, "forget": Kind.FORGOTTEN}


@dataclass
class AdminOrders:
    testbed: Testbed
    roster: Roster
    bands: Bands
    rights: Rights

    def block(self, block: Block) -> OrderRecord:
        band, mask = self._channels_of(block)
        availability, count = band.availability, band.grid.channels
        if not mask or mask >> count:
            raise BadInput(f"Name at least one channel, and none outside 0 to {count - 1}.")
        if block.blocked:
            availability.blocked_by_operators |= mask
        elif fixed := mask & availability.blocked_by_config:
            seam = fixed & self.testbed.config.seam(band.grid)
            why = ", as a guard to the band below" if seam else ""
            raise BadInput(
                f"The controller's config blocks {describe(fixed)}{why}; change it there."
            )
        else:
            availability.blocked_by_operators &= ~mask
        where = describe(mask) + f" of {band.grid.name}" * band.grid.tunes
        return self._done(Kind.BLOCKED if block.blocked else Kind.UNBLOCKED, where)

    def blocked(self, order: Block) -> Working | Done:
        band, mask = self._channels_of(order)
        mask &= band.availability.blocked if order.blocked else 0
        if mask and (reason := self._still_on(band, mask)):
            return Working(id=order.id, reason=f"the channels are blocked, but {reason}")
        return Done(id=order.id)

    def stop(self, order: Stop, caller: Caller) -> OrderRecord:
        """A second stop leaves the first one's name and reason standing."""
        stop = Stopped(by=caller.name, reason=order.reason, at=self.testbed.time_of_day)
        self.testbed.stopped = self.testbed.stopped or stop
        return self._done(Kind.STOPPED, "testbed", order.reason)

    def stopped(self, order: Stop) -> Working | Done | Refusal:
        if self.testbed.stopped is None:
            return refusal_of(GuardbandError("An admin has resumed the testbed since."), order.id)
        for band in self.bands:
            if reason := self._still_on(band, band.grid.mask):
                return Working(id=order.id, reason=f"the testbed is stopping, but {reason}")
        held = (each for band in self.bands for each in band.ledger.reservations.values())
        plain = (each for each in held if is_listed(each) and not each.spec.is_movable)
        unenforced = [reservation_status(self.bands, each, with_claim=True) for each in plain]
        return Done(id=order.id, reservations=unenforced)

    def resume(self) -> OrderRecord:
        was_stopped, self.testbed.stopped = self.testbed.stopped, None
        return self._done(Kind.RESUMED, "testbed") if was_stopped else OrderRecord()

    def treat_node(self, order: TreatNode) -> OrderRecord:
        node = self.roster.named(order.node)
        if order.treatment == "forget":
            if node.online:
                raise BadInput(
                    f"Node {node.name} is online; stop its agent, or revoke its key, first."
                )
            if self.bands.needs(node.name):
                raise BadInput(
                    f"Node {node.name} is in a link or a booking; "
                    "release those first, as 'guardband schedule' lists them."
                )
            self.roster.forget(node.name)
        for band in self.bands:
            band.occupancy.ignore(node.name, order.treatment == "ignore")
        return self._done(_TREATMENTS[order.treatment], node.name)

    def calibrate(self, order: Calibrate, caller: Caller) -> OrderRecord:
        if not self.testbed.config.sounding:
            raise BadInput("The controller's config has sounding = false; change it there.")
        self.rights.check_nodes(caller, order.nodes)
        self.testbed.require_granting()
        named = [self.roster.named(name) for name in dict.fromkeys(order.nodes)]
        for node in named:
            _check_calibration(node)
        sources = [node for node in named if not node.hindrance(as_source=True)]
        if not named or len(sources) < len(named):  # one that cannot send is measured by listening
            allowed = self.rights.limits(caller).nodes
            names = (
                self.roster.nodes.keys() if allowed is None else self.roster.nodes.keys() & allowed
            )
            nodes = (self.roster.nodes[name] for name in sorted(names))
            sources = [n for n in nodes if n.crystal and not n.hindrance(as_source=True)]
        if not sources:
            raise GuardbandError(f"No node can send a sounding; that takes {_CAN_BE_CALIBRATED}.")
        for source in sources:
            self.bands.of(source).soundings.ask(source)
        return OrderRecord(tuple(source.name for source in sources))

    def calibrated(self, order: Calibrate, sources: tuple[str, ...]) -> Working | Done:
        for soundings in (band.soundings for band in self.bands):
            if pending := next(filter(soundings.is_pending, sources), None):
                return Working(id=order.id, reason=f"node {pending} has yet to be sounded")
            if not soundings.on_air().isdisjoint(sources):  # or the next link goes round it
                return Working(id=order.id, reason=Reason.SOUNDING_ON_AIR.value)
        return Done(id=order.id, soundings=list(map(self._outcome, sources)))

    def _outcome(self, node: str) -> Sounding:
        lost = "the controller or that node's radio has restarted since; calibrate again"
        outcomes = filter(None, (band.soundings.outcomes.get(node) for band in self.bands))
        _, heard_by, problem = max(outcomes, key=lambda each: each.at, default=(0, (), lost))
        return Sounding(source=node, heard_by=sorted(heard_by), problem=problem and str(problem))

    def _channels_of(self, block: Block) -> tuple[Band, int]:
        if block.band is None and len(self.bands) > 1:
            names = list_names(self.testbed.grids)
            raise BadInput(f"Each band numbers its own channels; name one of {names} with --band.")
        mask = mask_of(block.channels)
        for first, last in block.runs:
            mask |= mask_of(range(first, last + 1))
        return self.bands.named(block.band or next(iter(self.testbed.grids))), mask

    def _still_on(self, band: Band, mask: int) -> str | None:
        """Who has yet to get clear of these channels."""
        if not self.testbed.is_open:
            return Reason.JUST_STARTED.value
        ledger, uncertainty = band.ledger, band.frequencies.uncertainty_channels
        near = ledger.with_guards(mask)
        for holding, occupied in ledger.occupied.masks.items():
            off_by = uncertainty(transmitter_of(holding), once_corrected=True)
            if ledger.widen(occupied, off_by) & near:
                return f"{holding.source.title} has not confirmed that {holding.name} has left them"
        for holding in () if band.grid.tunes else ledger.waiting:  # a retune may take many tries
            move = holding.state_data
            if isinstance(move, Move) and not move.is_planned and move.left & near:
                return f"link {holding.name} has left them, and waits for its algorithm"
        return None

    def _done(self, kind: Kind, subject: str, reason: str | None = None) -> OrderRecord:
        cause = Quote(reason) if reason else Reason.ON_REQUEST
        self.testbed.events.emit(Decision(kind, subject, cause))
        return OrderRecord()


def _check_calibration(node: Node) -> None:
    if not node.online or (node.radio and node.radio.fault):
        raise GuardbandError(f"Nothing was sounded, as {node.hindrance(as_source=True)}.")
    if node.radio is None:
        raise NotYet(OpeningRadio(node.name))
    if node.crystal is None:
        raise BadInput(f"Node {node.name} cannot be calibrated; that takes {_CAN_BE_CALIBRATED}.")
