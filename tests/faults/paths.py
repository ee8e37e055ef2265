"""How strongly each node arrives at each other, as doors move and antennas fail."""

from math import inf

AUDIBLE_DB = 1.0

_FAINTEST_DB, _LOUDEST_DB = 2.0, 85.0


class Paths:
    """Levels are over the noise, at full power. A path is audible, or else adds nothing at all."""

    def __init__(self, world, names):
        self._world, rng = world, world.rng
        self._walls, self._dead, self._changes_db = set(), set(), {}
        if world.config.spatial_reuse:
            pairs = ((a, b) for a in names[:2] for b in names[2:])
            self._walls = {frozenset(pair) for pair in pairs if rng.random() < 0.9}
        elif rng.random() < (0.4 if world.has_crystals else 0.1):
            self._walls = {frozenset(rng.sample(names, 2)) for _ in range(len(names) - 1)}
        # Up to 42 dB any placement works. Beyond that, near sources drown far ones.
        low_db, high_db = rng.choice([(12, 42), (12, 42), (8, 58)])
        self._usual_db = {(a, b): rng.uniform(low_db, high_db) for a in names for b in names}
        self._usual_db |= {(name, name): rng.uniform(12, 42) for name in names}
        self.levels_db = {}
        """By source and listener."""
        self.changed_at = {}
        """When each last became audible, or ceased to be."""
        self._update()

    def connects(self, source, listener):
        return self.levels_db[source, listener] > -inf

    def swing_door(self, one, other):
        self._walls ^= {frozenset((one, other))}
        self._update()

    def kill(self, source, listener):
        self._dead.add((source, listener))
        self._update()

    def change(self, source, listener, by_db):
        self._changes_db[source, listener] = by_db
        self._update()

    def mend(self, source, listener):
        self._dead.discard((source, listener))
        self.change(source, listener, 0)

    def mend_all(self):
        """Doors stay as they are."""
        self._dead, self._changes_db = set(), {}
        self._update()

    def _update(self):
        for path, usual_db in self._usual_db.items():
            is_cut = path in self._dead or frozenset(path) in self._walls
            if is_cut != (self.levels_db.get(path) == -inf):
                self.changed_at[path] = self._world.now
            level_db = min(max(usual_db + self._changes_db.get(path, 0), _FAINTEST_DB), _LOUDEST_DB)
            self.levels_db[path] = -inf if is_cut else level_db
