"""What happens to the air: incumbents, paths that fade, die and return, doors, and sick radios."""

from guardband_protocol.masks import channels_of
from tests.faults.air import Incumbent
from tests.faults.sensing import AILMENTS
from tests.faults.world import LEASE_S

_LONG_S = 9.0  # for the controller to have noticed


class Weather:
    """As often as not it strikes a link, which is where it matters."""

    def __init__(self, lab):
        self._lab, self._world, self._air, self._rng = lab, lab.world, lab.air, lab.rng
        self._paths = lab.air.paths

    def plan(self, from_s, until_s):
        world, rng = self._world, self._rng
        changes = [
            self._path_dies,
            self._path_fades,
            self._path_fades,
            self._echoes,
            self._ailments,
        ]
        changes += [
            self._antennas_move,
            self._antennas_move,
            self._hot_amplifiers,
        ] * world.has_levels
        events = [self._incumbents] * rng.choice([0, 0, 2] if world.is_steady else [0, 2, 6])
        events += rng.choices(changes, k=rng.choice([2, 4] if world.is_steady else [0, 2, 4]))
        events += [self._door_swings] * rng.choice([0, 1, 3]) * world.config.spatial_reuse
        if rng.random() < 0.2:
            at_s = rng.uniform(from_s + 1, until_s - 2 * LEASE_S)
            world.after(at_s, self._strike, self._sources_lose_their_replies)
        for event in events:  # early rather than late, so that they have time to tell
            world.after(rng.triangular(from_s, until_s, from_s), self._strike, event)

    def clear(self):
        self._air.incumbents, self._air.notched = [], set()
        self._paths.mend_all()
        for radio in self._air.radios:
            radio.ailment = None

    def _strike(self, event):
        self._world.tally[event.__name__.strip("_").replace("_", " ")] += 1
        event()

    def _links(self):
        return [each for each in self._lab.records.values() if each.channels and each.source]

    def _a_path(self, preferred=lambda link: True):
        links = self._links()
        if links and self._rng.random() < 0.8:
            link = self._rng.choice([*filter(preferred, links)] or links)
            return link.source, link.destination
        return self._rng.sample(self._lab.names, 2)

    def _for_a_while(self, undo, *arguments):
        """Somebody looks at the status when it has lasted long, and when it has long been over."""
        world, lasts_s = (
            self._world,
            self._rng.choice([self._rng.uniform(0.5, _LONG_S), 1.2 * _LONG_S]),
        )
        world.after(lasts_s, undo, *arguments)
        world.after(_LONG_S if lasts_s > _LONG_S else lasts_s + 4, self._lab.look_at_the_status)

    def _incumbents(self):
        rng, names, count = self._rng, self._lab.names, self._world.spectrum.count
        channels = [channel for link in self._links() for channel in channels_of(link.channels)]
        first = rng.choice(channels if channels and rng.random() < 0.6 else range(count))
        window = self._world.plan.channels
        width = rng.choice([1] * 7 + [window // 2] + [window] * 3 * self._world.is_wide)
        mask = (1 << width) - 1 << min(first, count - width)
        heard_by = rng.sample(names, rng.choice([1, len(names) - 1, len(names), len(names)]))
        incumbent = Incumbent(
            mask, heard_by, rng.random() < 0.3, width == 1 and rng.random() < 0.15
        )
        self._add(incumbent, rng.uniform(0.5, 4 * LEASE_S))

    def _sources_lose_their_replies(self):
        """An incumbent comes while the link is silent. Chance alone seldom finds that moment."""
        if links := self._links():
            world, link = self._world, self._rng.choice(links)
            world.cut_until[link.source, "in"] = world.now + 2 * LEASE_S
            incumbent = Incumbent(link.channels & -link.channels, self._lab.names, False, False)
            world.after(LEASE_S, self._add, incumbent, 2 * LEASE_S)

    def _add(self, incumbent, for_s):
        self._air.incumbents.append(incumbent)
        self._world.after(for_s, self._incumbent_goes, incumbent)
        if self._rng.random() < 0.5:
            self._lab.let_all_listen()

    def _incumbent_goes(self, incumbent):
        self._air.incumbents = [each for each in self._air.incumbents if each is not incumbent]

    def _path_dies(self):
        turned_down = {link for radio in self._air.radios for link in radio.attenuations}
        self._paths.kill(*(path := self._a_path(lambda link: link.name in turned_down)))
        self._for_a_while(self._paths.mend, *path)

    def _path_fades(self):
        path = self._a_path(lambda link: link.held_bps)
        self._paths.change(*path, -self._rng.uniform(5, 40))
        self._for_a_while(self._paths.mend, *path)

    def _antennas_move(self):
        """Another source comes near a link's destination."""
        source, destination = self._a_path()
        others = [link.source for link in self._links() if link.source != source]
        path = self._rng.choice(others or self._lab.names), destination
        self._paths.change(*path, self._rng.uniform(25, 55))
        self._for_a_while(self._paths.mend, *path)

    def _door_swings(self):
        links = self._links()
        doors = [
            (one.source, other.destination)
            for one in links
            for other in links
            if one is not other and one.channels & other.channels
        ]
        rooms = self._lab.names[:2], self._lab.names[2:]
        door = self._rng.choice(doors or [[*map(self._rng.choice, rooms)]])
        if len({*door}) == 2:
            self._paths.swing_door(*door)
            if self._rng.random() < 0.5:
                self._for_a_while(self._paths.swing_door, *door)

    def _echoes(self):
        """They cancel one link's channels, perhaps from its start, and spare others on its path."""
        names = [*(link.name for link in self._links()), *self._lab.operator.upcoming_names()]
        self._air.notched.add(name := self._rng.choice(names))
        self._for_a_while(self._air.notched.discard, name)

    def _hot_amplifiers(self):
        if radios := self._air.radios:
            radio = self._rng.choice(radios)
            self._for_a_while(setattr, radio, "flaws", radio.flaws)
            radio.flaws = radio.flaws._replace(shoulder=10**-1.8, floor=10**-3)

    def _ailments(self):
        ailment, radios = self._rng.choice(AILMENTS), self._air.radios
        for radio in self._rng.choice([radios, self._rng.sample(radios, min(1, len(radios)))]):
            radio.ailment = ailment
            self._world.after(self._rng.uniform(0.5, 2 * LEASE_S), setattr, radio, "ailment", None)
