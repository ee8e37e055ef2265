"""Who is in the testbed: one agent for each node's name, and whether its lease may be running."""

from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from guardband_controller.effects import Effects, Peer
from guardband_protocol.calibration import Crystal
from guardband_protocol.errors import BadInput, ControllerError
from guardband_protocol.fields import MAX_NODES
from guardband_protocol.node_messages import Counters, Grant, Hello, Masks, RadioState
from guardband_protocol.waveform import FIRST_MCS_NAMES

_WARNINGS_REMEMBERED = 8


@dataclass(eq=False)
class Node:
    name: str
    instance: str
    """The agent process that holds this name."""
    silent_by: float
    """When every lease that this node was given has surely run out."""
    joined_at: float
    online: bool = True
    session: str | None = None
    peer: Peer = b""
    """Where its latest heartbeat came from."""
    sequence: int = -1
    epoch: int = 0
    applied: int = 0
    transmit: tuple[Grant, ...] = ()
    receive: tuple[Grant, ...] = ()
    radio: RadioState | None = None
    """None until the first heartbeat."""
    counters: dict[str, Counters] = field(default_factory=dict)
    crystal: Crystal | None = None
    """Present if the testbed can correct its radio."""
    sounded: str | None = None
    warnings: tuple[str, ...] = ()
    warned: tuple[str, ...] = ()
    """The latest warnings to have gone into the history."""

    @property
    def title(self) -> str:
        return f"node {self.name}"

    @property
    def listens(self) -> bool:
        return bool(self.session and self.crystal and self.crystal.listens)

    def masks(self) -> Masks:
        assert self.session is not None
        return Masks(
            session=self.session, epoch=self.epoch, transmit=self.transmit, receive=self.receive
        )

    def hindrance(self, *, as_source: bool, mcs: str = FIRST_MCS_NAMES[0]) -> str | None:
        """Why this node cannot be that end of a link, as far as is known."""
        if not self.online:
            return f"node {self.name} is offline"
        if self.radio is None:
            return None
        if self.radio.transmits if as_source else self.radio.receives:
            if mcs in FIRST_MCS_NAMES or mcs in self.radio.schemes:
                return None
            return f"node {self.name} lacks the mcs {mcs} (an earlier release, or a PHY of its own)"
        if self.radio.fault:
            return f"the radio of node {self.name} has failed ({self.radio.fault.rstrip('.')})"
        return f"the radio of node {self.name} cannot {'transmit' if as_source else 'receive'}"


class Roster:
    def __init__(self, effects: Effects, new_token: Callable[[], str]) -> None:
        self._effects = effects
        self._new_token = new_token
        self.nodes: dict[str, Node] = {}
        self.missed_leases = 0
        self._turned_away: deque[tuple[str, str]] = deque(maxlen=MAX_NODES)

    def named(self, name: str) -> Node:
        if name not in self.nodes:
            known = list_names(self.nodes)
            raise BadInput(
                f"There is no node {name}; start its agent"
                + (f", or choose from {known}." if known else " first.")
            )
        return self.nodes[name]

    def admit(
        self, hello: Hello, now: float, silent_by: float, is_linked: Callable[[str], bool]
    ) -> Node:
        """The node of `hello`, in a session. A repeated hello finds the same one."""
        node = self.nodes.get(hello.node)
        if node is None:
            self._make_room(is_linked)
            node = self.nodes[hello.node] = Node(hello.node, hello.instance, silent_by, now)
            self._effects.change.instances[node.name] = node.instance
        elif node.instance != hello.instance:
            if node.online:
                raise ControllerError(
                    f"Another agent holds the name {node.name}; give this one its own --name, "
                    "or wait for the other's lease to end."
                )
            node.instance, node.session, node.radio = hello.instance, None, None
            self._effects.change.instances[node.name] = node.instance
        if node.session is None:
            node.session, node.sequence, node.applied = self._new_token(), -1, 0
            node.online, node.joined_at = True, now
            node.silent_by = max(node.silent_by, silent_by)
            self._effects.note("joined", node.name, "its agent said hello")
        node.epoch = max(node.epoch, hello.epoch + 1)
        return node

    def turn_away(self, hello: Hello, reason: str) -> None:
        """Notes a refused hello, but not its repeats."""
        if (hello.instance, reason) not in self._turned_away:
            self._turned_away.append((hello.instance, reason))
            self._effects.note("refused", hello.node, reason)

    def set_radio(self, node: Node, radio: RadioState) -> bool:
        """Says whether the radio's state has changed."""
        before, node.radio = node.radio, radio
        if radio.fault != (before.fault if before else None):
            kind = "failed" if radio.fault else "recovered"
            self._effects.note(kind, node.name, radio.fault or "its radio works again")
        return before is None or vars(radio) != vars(before)  # pydantic's own `!=` is slow

    def warn(self, node: Node, warning: str) -> None:
        """One that stands, or comes and goes, is noted once."""
        if warning not in node.warned:
            node.warned = (*node.warned, warning)[-_WARNINGS_REMEMBERED:]
            self._effects.note("warned", node.name, warning)

    def dismiss(self, node: Node, reason: str) -> None:
        """Ends a node's session. What it was leased before is left to run out."""
        node.session = None
        self._effects.note("left", node.name, reason)

    def expire(self, now: float) -> list[Node]:
        """Takes nodes whose leases have run out offline, and returns them."""
        overdue = [node for node in self.nodes.values() if node.online and node.silent_by <= now]
        for node in overdue:
            node.online, node.radio = False, None
            if node.session is not None:
                self.missed_leases += 1
                self.dismiss(node, "no heartbeat came for a whole lease")
        return overdue

    def forget(self, name: str) -> None:
        del self.nodes[name]
        self._effects.change.instances[name] = None

    def _make_room(self, is_linked: Callable[[str], bool]) -> None:
        if len(self.nodes) < MAX_NODES:
            return
        for name, node in self.nodes.items():
            if not node.online and not is_linked(name):
                self.forget(name)
                return
        raise ControllerError(f"The testbed is full: a controller serves {MAX_NODES} nodes.")


def list_names(names: Collection[str]) -> str:
    return ", ".join(sorted(names)[:8]) + (", …" if len(names) > 8 else "")
