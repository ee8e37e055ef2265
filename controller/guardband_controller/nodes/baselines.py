"""Each node's baseline of spurs: asking for it, storing it, and handing it back."""

from guardband_controller.causes import Quote
from guardband_controller.events import Decision, Kind
from guardband_controller.nodes.endpoints import Node
from guardband_controller.testbed import Testbed
from guardband_protocol.node_messages import Heartbeat
from guardband_protocol.spurs import MAX_SPURS, Baseline

_VOUCHED_S = 30.0  # a node that has not answered by then is asked no more


def ask_for_baseline(testbed: Testbed, node: Node) -> None:
    """Numbers grow with the time of day, so that no restart of the controller repeats one."""
    latest = max(node.baseline.number if node.baseline else 0, node.baseline_asked)
    node.baseline_asked = max(latest + 1, round(testbed.time_of_day * 1000))
    node.baseline_asked_until = testbed.now + _VOUCHED_S


def wanted_baseline(testbed: Testbed, node: Node) -> int:
    """The number of the one that it is to take now, or 0."""
    return node.baseline_asked if testbed.now < node.baseline_asked_until else 0


def hear_baseline(testbed: Testbed, node: Node, heartbeat: Heartbeat) -> bool:
    """Says whether anything has changed."""
    before, node.baseline_in_force = node.baseline_in_force, heartbeat.baseline_number
    new = heartbeat.baseline
    if not (new and new.number and new.number == wanted_baseline(testbed, node)):
        return before != node.baseline_in_force
    if node.baseline and new.center_hz is None and node.baseline.center_hz is None:
        grid = node.window.grid  # a scan covers one band, and the others' spurs stand
        kept = [s for s in node.baseline.spurs if not grid.low_hz <= s.low_hz <= grid.high_hz]
        new = new.model_copy(update={"spurs": (*new.spurs, *kept)[:MAX_SPURS]})
    set_baseline(testbed, node, new)
    return True


def set_baseline(testbed: Testbed, node: Node, baseline: Baseline | None) -> None:
    node.baseline, node.baseline_asked_until = baseline, testbed.now
    testbed.effects.change.baselines[node.name] = baseline
    count = len(baseline.spurs) if baseline else 0
    said = f"{count} spur{'s' * (count != 1)} on record" if baseline else "its spurs are forgotten"
    testbed.events.emit(Decision(Kind.BASELINED, node.name, Quote(said)))
