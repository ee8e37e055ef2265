"""The referee of spatial reuse, by the promise in docs/budgets.md."""

from math import inf

from tests.faults.world import LONGEST_LEASE_S

# For both links to pause, and for reports from their silence to tell a door from an incumbent.
_VERDICT_S = 2.0


class Doors:
    def __init__(self, world):
        self._world = world
        self._was_shut = set()
        """The paths that a sounding has found shut."""
        self._noticed_at = {}

    def sounded(self, source, air):
        paths = air.paths.levels_db
        self._was_shut |= {each for each in paths if each[0] == source and paths[each] == -inf}

    def noticed(self, link, listener, at, air):
        """The controller was told that this node had heard or sensed that link."""
        for source, grant, _, _ in air.signals():
            if grant.link == link and grant.mcs:
                opened_at = air.paths.changed_at.get((source.name, listener), -inf)
                if at > opened_at:
                    self._noticed_at.setdefault((link, listener, opened_at), self._world.now)

    def may_share(self, air, one, other):
        ends = {one.source.name, one.grant.peer, other.source.name, other.grant.peer}
        return (
            self._world.config.spatial_reuse
            and len(ends) == 4
            and self._may_pass_for_isolated(air, one, other.grant.peer)
            and self._may_pass_for_isolated(air, other, one.grant.peer)
        )

    def _may_pass_for_isolated(self, air, signal, listener):
        """An open door is excused until it has been reported, and the leases have run out."""
        world, path = self._world, (signal.source.name, listener)
        if path not in self._was_shut or not air.connects(*path):
            return path in self._was_shut
        world.tally["of those, sharing through an open door"] += 1
        key = signal.grant.link, listener, air.paths.changed_at.get(path, -inf)
        return world.now < self._noticed_at.get(key, inf) + _VERDICT_S + LONGEST_LEASE_S
