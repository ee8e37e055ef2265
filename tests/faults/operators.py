"""An operator who gives random orders, and repeats each until it is answered."""

from guardband_protocol.operator_messages import (
    Block,
    Calibrate,
    Defragment,
    Demand,
    Done,
    Release,
    Request,
    Resize,
    Working,
)
from guardband_protocol.refusal import Refusal
from guardband_protocol.sharing_messages import Book, Extend, Reserve, Resume, Stop, TreatNode
from guardband_protocol.waveform import AUTO_MCS
from tests.faults.mistakes import mistake
from tests.faults.radios import LATER_SCHEMES
from tests.faults.runs import RunProcess
from tests.faults.world import LEASE_S, PLUGIN, USERS, Process, Violation

_REPEAT_S = 0.7
_OPEN_TO_USERS = Request | Book | Reserve | Resize | Extend | Release | Calibrate | Stop


class Operator(Process):
    name = "operator"

    def __init__(self, lab):
        super().__init__(lab.world)
        self._lab = lab
        self._names, self._upcoming, self._done = [], [], []
        self._callers = self.world.rng.choice([[None], [None], [None, None, None, *USERS]])
        self._owners = {}
        self.unanswered = {}

    def give_order(self):
        rng, order_id = self.world.rng, self.world.token()
        link, kind = rng.choice(self._names[-4:] or [None]), rng.random()
        if rng.random() < 0.05:
            order = mistake(self.world, self._demand(), link or "none")
        elif self._done and not self._lab.loses_state and rng.random() < 0.05:
            Copycat(self._lab, rng.choice(self._done), self._request())
            return
        elif rng.random() < 0.05:
            treatment = rng.choice(["ignore", "ignore", "trust", "forget"])
            order = TreatNode(id=order_id, node=rng.choice(self._lab.names), treatment=treatment)
        elif rng.random() < (0.1 if self.world.has_crystals else 0.01):
            order = Calibrate(id=order_id, nodes=rng.sample(self._lab.names, rng.randrange(2)))
        elif rng.random() < 0.12:
            make_room = Book(id=order_id, demands=self._request().demands, make_room=True)
            order = rng.choice([Defragment(id=order_id, dry_run=rng.random() < 0.3), make_room])
        elif link is None or kind < 0.4:
            order = self._request()
        elif kind < 0.7:
            size = rng.choice([{"channels": rng.randint(1, 5)}] * 4 + [{"rate": self._rate()}])
            order = Resize(id=order_id, link=link, **size)
        elif kind < 0.9:
            order = Release(id=order_id, link=link)
        else:
            grid = self._a_band()
            where = {"channels": [rng.randrange(grid.channels)], "band": grid.name}
            order = Block(id=order_id, **where, blocked=rng.random() < 0.5)
        self._give(order)

    def share(self):
        rng, order_id = self.world.rng, self.world.token()
        link, kind = rng.choice(self._names[-6:] or [None]), rng.random()
        if link is None or kind < 0.45:
            self._give(Book(id=order_id, demands=self._request().demands, **self._wish()))
        elif kind < 0.55:
            self._give(self._reservation())
        elif kind < 0.75:
            self._lab.runs.append(RunProcess(self._lab, wish := self._reservation()))
            self._names.append(wish.name)
        elif kind < 0.95:
            length_s = rng.uniform(0.1, 10)
            end = rng.choice([{"for_s": length_s}, {"until": self.world.wall() + length_s}])
            self._give(Extend(id=order_id, link=link, **end))
        else:
            self._give(TreatNode(id=order_id, node=rng.choice(self._lab.names), treatment="forget"))

    def stop(self):
        self._give(Stop(id=self.world.token()))
        self.world.after(self.world.rng.uniform(0, 3 * LEASE_S), self.resume)

    def resume(self):
        self._give(Resume(id=self.world.token()))

    def trust(self, node):
        self._give(TreatNode(id=self.world.token(), node=node, treatment="trust"))

    def upcoming_names(self):
        """Those of the next links to be asked for."""
        self._upcoming.append(self.world.token())
        return self._upcoming

    def set_up_links(self):
        """Under spatial reuse, one in each room."""
        rng, names = self.world.rng, self._lab.names
        for room in (names[:2], names[2:]) if self.world.config.spatial_reuse else (names, names):
            self._give(Request(id=self.world.token(), demands=[self._demand(rng.sample(room, 2))]))

    def ask_for_links(self):
        self._give(self._request())

    def calibrate(self, node):
        self._give(Calibrate(id=self.world.token(), nodes=[node]))

    def _request(self):
        demands = [self._demand() for _ in range(self.world.rng.choice([1, 1, 2]))]
        algorithm = self.world.rng.choice([None] * 18 + ["greedy", PLUGIN])
        return Request(id=self.world.token(), demands=demands, algorithm=algorithm)

    def _a_band(self):
        grids = list(self.world.spectrum.grids.values())
        return self.world.rng.choice(grids) if self.world.is_wide else grids[0]

    def _carrier(self):
        """A centre or a raster, and perhaps an uplink, in the same band or another."""
        rng, down, up = self.world.rng, self._a_band(), self._a_band()
        duplex_hz = up.low_hz - down.low_hz + rng.choice([-1, 1]) * rng.uniform(190e3, 300e3)
        where = [{}, {"raster": 25e3}, {"center": round(rng.uniform(down.low_hz, down.high_hz))}]
        return rng.choice(where) | rng.choice([{}, {"duplex": round(duplex_hz)}])

    def _rate(self):
        return self.world.rng.randint(1, 4) * 50e3

    def _reservation(self):
        world = self.world
        width = world.rng.randint(1, 4) * world.plan.channel_hz
        terms = self._wish() | (self._carrier() if world.is_wide else {})
        return Reserve(id=world.token(), name=world.token(), width=width, **terms)

    def _wish(self):
        rng, wall = self.world.rng, self.world.wall()
        at, length_s = rng.choice([None, wall + rng.uniform(0, 8)]), rng.uniform(0.5, 12)
        end = rng.choice([{}, {"for_s": length_s}, {"until": (at or wall) + length_s}])
        return {"at": at, "priority": rng.choice([-1, 0, 0, 0, 1, 2]), **end}

    def _give(self, order):
        rng = self.world.rng
        if isinstance(order, _OPEN_TO_USERS):
            by = rng.choice(self._callers)
            by = self._owners.get(getattr(order, "link", None), by) if rng.random() < 0.7 else by
            order = order.model_copy(update={"by": by})
        self.unanswered[order.id] = order
        self._lab.referee.ordered(order)
        self._repeat(order)
        if self.world.faulty and rng.random() < 0.04:
            self.world.tally["orders given up"] += 1
            del self.unanswered[order.id]

    def receive(self, answer):
        if not isinstance(answer, Working) and (order := self.unanswered.pop(answer.id, None)):
            self.world.tally["orders answered"] += 1
            if isinstance(answer, Done):
                self._lab.referee.confirmed(order)
                self._done.append(order)
                if isinstance(order, Request | Book | Reserve):
                    names = [each.name for each in answer.links + answer.reservations]
                    self._names += names
                    self._owners |= dict.fromkeys(names, order.by)
                if isinstance(order, Release) and order.link in self._names:
                    self._names.remove(order.link)

    def _repeat(self, order):
        if order.id in self.unanswered:
            self._lab.to_controller(self, order)
            self.world.after(_REPEAT_S, self._repeat, order)

    def _demand(self, ends=None):
        rng = self.world.rng
        names = self._lab.names
        if self.world.config.spatial_reuse and rng.random() < 0.8:
            names = rng.choice([names[:2], names[2:]])
        source, destination = ends or rng.sample(names, 2)
        name = self._upcoming.pop() if self._upcoming else self.world.token()
        channels = rng.randint(1, 4)
        if self.world.config.spatial_reuse and rng.random() < 0.3:
            channels *= 3
        size = rng.choice(
            [{"channels": channels}] * 6
            + [{"channels": channels, "mcs": LATER_SCHEMES[0]}]
            + [{"channels": channels, "mcs": AUTO_MCS}, {"rate": self._rate() / 2}]
            + [{"rate": self._rate(), "mcs": AUTO_MCS}] * 3
        )
        return Demand(
            source=source,
            destination=destination,
            name=name if rng.random() < 0.9 else None,
            power=rng.choice(["auto", "auto", "fixed"]),
            max_fragments=rng.choice([None] * 5 + [1, 2]),
            **size,
        )


class Copycat(Process):
    """Uses the id of an order that was carried out: for another order, or as another caller."""

    name = "copycat"

    def __init__(self, lab, original, other):
        super().__init__(lab.world)
        as_another = original.model_copy(
            update={"by": "bob" if original.by == "alice" else "alice"}
        )
        other = other.model_copy(update={"id": original.id, "by": original.by})
        self._order = self.world.rng.choice([other, as_another])
        lab.to_controller(self, self._order)

    def receive(self, answer):
        self.world.tally["ids used again"] += 1
        if not (isinstance(answer, Refusal) and answer.code == "bad-input"):
            raise Violation(f"mistaken for a retry: {self._order!r} gets {answer!r}")
