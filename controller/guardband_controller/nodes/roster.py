"""The nodes: one agent for each name, whether its lease may be running, and what it is told."""

from collections import deque
from collections.abc import Callable
from itertools import islice
from math import inf

from guardband_controller.causes import Quote, Reason, list_names
from guardband_controller.events import Decision, Kind, NodeChanged
from guardband_controller.nodes.endpoints import Node
from guardband_controller.testbed import Testbed
from guardband_protocol.errors import BadInput, ControllerError
from guardband_protocol.fields import MAX_NODES
from guardband_protocol.node_messages import Grant, Hello, RadioState

_WARNINGS_REMEMBERED = 8
_EARLY_LEASES_AT_ONCE = 256  # some 25 ms; the rest go out with the next step


class Roster:
    def __init__(self, testbed: Testbed) -> None:
        self._testbed = testbed
        self._emit = testbed.events.emit
        self.nodes: dict[str, Node] = {}
        self.missed_leases = 0
        self._first_expiry = -inf
        self._turned_away: deque[tuple[str, str]] = deque(maxlen=MAX_NODES)
        self._with_new_masks: dict[Node, None] = {}
        self._due_a_lease: dict[Node, None] = {}

    def named(self, name: str) -> Node:
        if name not in self.nodes:
            known = list_names(self.nodes)
            raise BadInput(
                f"There is no node {name}; start its agent"
                + (f", or choose from {known}." if known else " first.")
            )
        return self.nodes[name]

    def add(self, name: str, instance: str, silent_by: float) -> Node:
        self.nodes[name] = Node(name, silent_by, instance=instance, joined_at=self._testbed.now)
        return self.nodes[name]

    def admit(self, hello: Hello, is_needed: Callable[[str], bool]) -> Node:
        """The node of `hello`, in a session. A repeated hello finds the same one."""
        testbed, node = self._testbed, self.nodes.get(hello.node)
        if node is None:
            self._make_room(is_needed)
            node = self.add(hello.node, hello.instance, testbed.lease_end)
            testbed.effects.change.instances[node.name] = node.instance
        elif node.instance != hello.instance:
            if node.online:
                raise ControllerError(
                    f"Another agent holds the name {node.name}; give this one its own --name, "
                    "or wait for the other's lease to end."
                )
            node.instance, node.session, node.radio = hello.instance, None, None
            testbed.effects.change.instances[node.name] = node.instance
        if node.session is None:
            node.session, node.sequence, node.applied = testbed.new_token(), -1, 0
            node.online, node.joined_at = True, testbed.now
            node.silent_by = max(node.silent_by, testbed.lease_end)
            self._emit(Decision(Kind.JOINED, node.name, Reason.HELLO))
        node.epoch = max(node.epoch, hello.epoch + 1)
        return node

    def turn_away(self, hello: Hello, error: ControllerError) -> None:
        """Notes a refused hello, but not its repeats."""
        if (refusal := (hello.instance, str(error))) not in self._turned_away:
            self._turned_away.append(refusal)
            self._emit(Decision(Kind.REFUSED, hello.node, Quote(str(error))))

    def set_radio(self, node: Node, radio: RadioState) -> None:
        before, node.radio = node.radio, radio
        if before is not None and vars(radio) == vars(before):  # pydantic's own `==` is slow
            return
        if radio.fault and radio.fault != (before and before.fault):
            self._emit(Decision(Kind.FAILED, node.name, Quote(radio.fault)))
        elif before and before.fault and not radio.fault:
            self._emit(Decision(Kind.RECOVERED, node.name, Reason.RADIO_WORKS))
        self._emit(NodeChanged(node.name))

    def set_warnings(self, node: Node, *warnings: str | None) -> None:
        node.warnings = tuple(filter(None, warnings))
        for warning in node.warnings:
            self.warn(node, warning)

    def warn(self, node: Node, warning: str) -> None:
        """One that stands, or comes and goes, is noted once."""
        if warning not in node.warned:
            node.warned = (*node.warned, warning)[-_WARNINGS_REMEMBERED:]
            self._emit(Decision(Kind.WARNED, node.name, Quote(warning)))

    def dismiss(self, node: Node, reason: Reason) -> None:
        """Ends a node's session. What it was leased before is left to run out."""
        node.session = None
        self._emit(Decision(Kind.LEFT, node.name, reason))

    def expire(self) -> list[Node]:
        """Takes nodes whose leases have run out offline, and returns them."""
        now = self._testbed.now
        if now < self._first_expiry:
            return []
        online = [node for node in self.nodes.values() if node.online]
        overdue = [node for node in online if node.silent_by <= now]
        # Leases only grow longer, so none ends before the first of those that stand.
        ends = (node.silent_by for node in online)
        self._first_expiry = min(min(ends, default=now), self._testbed.lease_end)
        for node in overdue:
            if node.session is not None:
                self.missed_leases += 1
                self.dismiss(node, Reason.NO_HEARTBEAT)
            self.take_offline(node)
        return overdue

    def take_offline(self, node: Node) -> None:
        """Only once it is surely silent."""
        node.online, node.radio, node.warnings = False, None, ()
        self._emit(NodeChanged(node.name))

    def forget(self, name: str) -> None:
        del self.nodes[name]
        self._testbed.effects.change.instances[name] = None

    def tell(self, node: Node, holding: object, grant: Grant | None, *, as_source: bool) -> int:
        """Sets or drops one of a node's grants. Returns the epoch of masks that show that."""
        grants = node.transmit if as_source else node.receive
        before = grants.get(holding)
        if (grant and vars(grant)) != (before and vars(before)):
            if grant:
                grants[holding] = grant
            else:
                del grants[holding]
            node.epoch += 1
            self._with_new_masks[node] = None
        return node.epoch

    def publish(self) -> None:
        """Once at the end of a step, however many of a node's grants have changed in it."""
        while self._with_new_masks:
            node, _ = self._with_new_masks.popitem()
            if node.session is not None:
                self._testbed.effects.publications[node.name] = node.masks()

    def renew_early(self, node: Node) -> None:
        """Has its latest heartbeat answered again. That lease ends no later than the first."""
        self._due_a_lease[node] = None

    def due_a_lease(self, but: Node | None) -> list[Node]:
        due = list(islice(self._due_a_lease, _EARLY_LEASES_AT_ONCE))
        for node in due:
            del self._due_a_lease[node]
        return [node for node in due if node.session and node.sequence >= 0 and node is not but]

    def _make_room(self, is_needed: Callable[[str], bool]) -> None:
        if len(self.nodes) < MAX_NODES:
            return
        for name, node in self.nodes.items():
            if not node.online and not is_needed(name):
                self.forget(name)
                return
        raise ControllerError(f"The testbed is full: a controller serves {MAX_NODES} nodes.")
