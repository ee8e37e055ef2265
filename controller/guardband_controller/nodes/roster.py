"""The nodes: one agent for each name, whether its lease may be running, and what it is told."""

from collections import deque
from collections.abc import Callable
from itertools import islice
from math import inf

from guardband_controller.causes import Quote, Reason, list_names
from guardband_controller.events import Decision, Kind, NodeChanged, Retuned
from guardband_controller.nodes.endpoints import SUMMONS_S, Holder, Node, Summons
from guardband_controller.nodes.pins import pinned_window, window_kept
from guardband_controller.testbed import Testbed
from guardband_protocol.bands import Window
from guardband_protocol.errors import BadInput, ControllerError
from guardband_protocol.fields import MAX_NODES
from guardband_protocol.node_messages import Grant, Hello, RadioState, Rejoin

_WARNINGS_REMEMBERED = 8
_EARLY_LEASES_AT_ONCE = 256  # some 25 ms; the rest go out with the next step


class Roster:
    def __init__(self, testbed: Testbed) -> None:
        self._testbed = testbed
        self._emit = testbed.events.emit
        self.nodes: dict[str, Node] = {}
        self.runs: dict[str, Holder] = {}
        """Each `guardband run`, by its token."""
        self.summoned: dict[Node, None] = {}
        """Those that may not yet be where they are wanted."""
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
        now, window = self._testbed.now, next(iter(self._testbed.grids.values())).window()
        self.nodes[name] = Node(name, silent_by, instance=instance, joined_at=now, window=window)
        return self.nodes[name]

    def admit(self, hello: Hello, is_needed: Callable[[str], bool]) -> Node:
        """The node of `hello`, in a session. A repeated hello finds the same one."""
        testbed, node = self._testbed, self.nodes.get(hello.node)
        pinned = pinned_window(hello, testbed.grids)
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
            self._equip(node, hello, pinned)
            node.session, node.sequence, node.applied = testbed.new_token(), -1, 0
            node.online, node.joined_at, node.working_since = True, testbed.now, testbed.now
            node.silent_by = max(node.silent_by, testbed.lease_end)
            if not node.is_retuning:
                self._emit(Decision(Kind.JOINED, node.name, Reason.HELLO))
            node.is_retuning = False
        node.epoch = max(node.epoch, hello.epoch + 1)
        return node

    def summon(self, node: Node, summons: Summons) -> None:
        node.summons, self.summoned[node] = summons, None

    def retune(self, node: Node, window: Window, *, scans: bool = False) -> None:
        """Only while nothing of it is on the air, or listened for. Its agent says hello anew."""
        if node.session is not None:
            self._testbed.effects.replies.append((node.peer, Rejoin(session=node.session)))
            node.session, node.is_retuning = None, True
        if scans and not (node.scans and node.window.grid is window.grid):
            node.scanned_at = self._testbed.now
        node.window, node.scans = window, scans
        self._emit(Retuned(node.name))

    def turn_away(self, hello: Hello, error: ControllerError) -> None:
        """Notes a refused hello, but not its repeats."""
        if (refusal := (hello.instance, str(error))) not in self._turned_away:
            self._turned_away.append(refusal)
            self._emit(Decision(Kind.REFUSED, hello.node, Quote(str(error))))

    def set_radio(self, node: Node, radio: RadioState) -> None:
        before, node.radio = node.radio, radio
        if before is not None and vars(radio) == vars(before):  # pydantic's own `==` is slow
            return
        node.keeps = node.pinned or window_kept(radio, node.bands, self._testbed.grids)
        if node.keeps and not node.is_tuned_to(node.keeps):
            self.summon(node, Summons(node.keeps, inf))
        if radio.fault and radio.fault != (before and before.fault):
            self._emit(Decision(Kind.FAILED, node.name, Quote(radio.fault)))
        elif before and before.fault and not radio.fault:
            now = node.working_since = self._testbed.now
            if (to := node.summons) and to.asker and node.is_tuned_to(to.window):
                node.summons = to._replace(until=now + SUMMONS_S)  # a radio may be slow to reopen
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
        node.session, node.is_retuning = None, False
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
            if node.session is not None or node.is_retuning:
                self.missed_leases += 1
                self.dismiss(node, Reason.NO_HEARTBEAT)
            self.take_offline(node)
        return overdue

    def take_offline(self, node: Node) -> None:
        """Only once it is surely silent."""
        node.online, node.radio, node.warnings, node.summons = False, None, (), None
        self._emit(NodeChanged(node.name))

    def forget(self, name: str) -> None:
        if self.nodes.pop(name).baseline:
            self._testbed.effects.change.baselines[name] = None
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

    def _equip(self, node: Node, hello: Hello, pinned: Window | None) -> None:
        """A new agent may have another antenna, and another radio. Its node was offline before."""
        grids = self._testbed.grids
        node.bands, node.pinned = hello.bands if self._testbed.config.bands else (), pinned
        node.keeps = pinned or (node.keeps if node.radio else None)
        window = node.keeps or node.window
        if not node.serves(window.grid.name):
            window = next(grid for grid in grids.values() if node.serves(grid.name)).window()
        if window != node.window or (node.scans and not node.can_scan):
            if node.has_channels:  # by a state file that is older than this agent's config
                raise ControllerError(
                    f"Node {node.name} has links on record in {node.window}, where its config "
                    "does not let it be; it may join once their leases have run out."
                )
            self.retune(node, window)

    def _make_room(self, is_needed: Callable[[str], bool]) -> None:
        if len(self.nodes) < MAX_NODES:
            return
        for name, node in self.nodes.items():
            if not node.online and not is_needed(name):
                self.forget(name)
                return
        raise ControllerError(f"The testbed is full: a controller serves {MAX_NODES} nodes.")
