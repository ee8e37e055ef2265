"""The order to record nodes' spurs, or to forget them."""

from dataclasses import dataclass

from guardband_controller.causes import OpeningRadio
from guardband_controller.nodes.baselines import ask_for_baseline, set_baseline, wanted_baseline
from guardband_controller.nodes.endpoints import Node
from guardband_controller.nodes.roster import Roster
from guardband_controller.records import OrderRecord
from guardband_controller.testbed import NotYet, Testbed
from guardband_protocol.errors import BadInput, GuardbandError
from guardband_protocol.operator_messages import Done, NodeBaseline, TakeBaseline, Working
from guardband_protocol.refusal import Refusal, refusal_of

_CAN_TAKE_ONE = "a radio that senses from samples, under an agent of this release"
_FIRST_SAMPLES_S = 1.5  # a node says that it can in the heartbeat after its first samples


@dataclass
class BaselineOrders:
    testbed: Testbed
    roster: Roster

    def carry_out(self, order: TakeBaseline) -> OrderRecord:
        named = [self.roster.named(name) for name in dict.fromkeys(order.nodes)]
        everyone = [node for _, node in sorted(self.roster.nodes.items())]
        if order.forget:
            nodes = named or [node for node in everyone if node.baseline]
            for node in nodes:
                if node.baseline:
                    set_baseline(self.testbed, node, None)
        else:
            nodes = [node for node in named or everyone if self._can_take_one(node, bool(named))]
            if not any(node.online for node in everyone):
                raise GuardbandError("No node is online; start an agent first.")
            if not nodes:
                raise GuardbandError(f"No node can take a baseline; that needs {_CAN_TAKE_ONE}.")
            for node in nodes:
                ask_for_baseline(self.testbed, node)
        for node in nodes:
            self.roster.renew_early(node)
        return OrderRecord(tuple(node.name for node in nodes))

    def answer(self, order: TakeBaseline, names: tuple[str, ...]) -> Working | Done | Refusal:
        done = Done(id=order.id)
        for node in filter(None, map(self.roster.nodes.get, names)):
            number, is_up = node.baseline.number if node.baseline else 0, node.online
            if is_up and wanted_baseline(self.testbed, node):
                return Working(id=order.id, reason=f"node {node.name} is still listening")
            if not order.forget and not 0 < node.baseline_asked == number:
                lost = f"Node {node.name} or the controller stopped meanwhile; take it again."
                return refusal_of(GuardbandError(lost), order.id)
            if is_up and node.baseline_in_force not in (None, number):
                return Working(id=order.id, reason=f"node {node.name} has yet to take it up")
            spurs = sorted(node.baseline.spurs if node.baseline else (), key=lambda s: s.low_hz)
            done.baselines.append(NodeBaseline(node=node.name, spurs=spurs))
        return done

    def _can_take_one(self, node: Node, is_named: bool) -> bool:
        is_up = node.online and not (node.radio and node.radio.fault)
        if is_up and node.baseline_in_force is not None:
            return True
        if is_up and self.testbed.now < node.working_since + _FIRST_SAMPLES_S:
            raise NotYet(OpeningRadio(node.name))
        if is_named and not is_up:
            raise GuardbandError(f"No baseline was taken, as {node.hindrance(as_source=False)}.")
        if is_named:
            raise BadInput(f"Node {node.name} cannot take a baseline; that needs {_CAN_TAKE_ONE}.")
        return False
