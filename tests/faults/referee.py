"""What must hold, judged from outside the state machines and without their arithmetic."""

from itertools import combinations

from guardband_protocol.masks import channels_of
from guardband_protocol.operator_messages import Release, Request
from tests.faults.world import Violation


class Referee:
    def __init__(self, world):
        self._world = world
        self._guard = world.config.plan.guard
        self._committed = set()
        self.forget_orders()

    def forget_orders(self):
        """What a lost state file excuses. It does not excuse a collision."""
        self._expected, self._released, self._may_go, self._orders = set(), set(), set(), set()

    def check_the_air(self, agents):
        on_air = [(agent, grant) for agent in agents for grant in agent.on_air()]
        for (one, ours), (other, theirs) in combinations(on_air, 2):
            self._world.tally["pairs of links checked on the air"] += 1
            if self._too_close(ours.channels, theirs.channels):
                raise Violation(f"collision: {one.name} sends {ours}, {other.name} sends {theirs}")
            if one is not other and one.name == other.name:
                raise Violation(f"twins: two agents transmit as {one.name}")

    def committed(self, change):
        for name, record in change.links.items():
            if record:
                self._committed.add((name, channels_of(record.channels)))

    def told(self, masks):
        for grant in masks.transmit + masks.receive:
            if grant.channels and (grant.link, grant.channels) not in self._committed:
                raise Violation(f"not durable: an agent holds {grant}, which no commit has")

    def ordered(self, order):
        self._orders.add(order.id)
        if isinstance(order, Release):
            self._may_go.add(order.link)

    def confirmed(self, order):
        if order.id in self._orders and isinstance(order, Request):
            self._expected.update(demand.name for demand in order.demands)
        elif order.id in self._orders and isinstance(order, Release):
            self._released.add(order.link)

    def check_the_record(self, status, *, after_loss):
        names = {link.name for link in status.links}
        if lost := self._expected - self._may_go - names:
            raise Violation(f"not durable: the confirmed links {lost} are gone")
        # Without the state file, a late copy of a request looks new.
        if not after_loss and (back := self._released & names):
            raise Violation(f"granted twice: the released links {back} are back")

    def hindrance_to_recovery(self, status, agents):
        """None when every link is on the air and heard, or else truly has no room."""
        on_air = {(grant.link, grant.channels) for agent in agents for grant in agent.on_air()}
        heard = {(grant.link, grant.channels) for agent in agents for grant in agent.listening}
        granted = {(link.name, tuple(link.channels)) for link in status.links if link.channels}
        if on_air != granted or not granted <= heard:
            return f"{granted} is granted, {on_air} on the air, and {heard} heard"
        taken = status.blocked + [channel for link in status.links for channel in link.channels]
        idle = sum(not self._too_close([c], taken) for c in range(status.plan.channels))
        for link in status.links:
            settled = len(link.channels) == link.demand and link.state == "active"
            if not settled and not (link.state == "suspended" and idle < link.demand):
                return f"with {idle} channels idle, there is {link!r}"
        return None if status.granting else "the controller does not grant"

    def _too_close(self, ours, theirs):
        return any(abs(one - other) <= self._guard for one in ours for other in theirs)
