"""A bench with people and a time of day."""

from guardband_controller.effects import Caller
from guardband_protocol.operator_messages import Demand
from guardband_protocol.refusal import Refusal
from guardband_protocol.sharing_messages import Book, GetSchedule, Reserve
from tests.support.bench import Bench

NOON = 1_800_014_400.0  # 2027-01-15 12:00 UTC
ALICE, BOB = Caller("alice", is_admin=False), Caller("bob", is_admin=False)


class Lab(Bench):
    def __init__(self, names="abcd", **config):
        self.epoch_s = NOON - 4
        super().__init__(names, **config)

    @property
    def today(self):
        return self.now + self.epoch_s

    def set_clock(self, by_s):
        self.epoch_s = self.controller.epoch_s = self.epoch_s + by_s

    def order(self, kind, caller=None, **fields):
        """Repeats the order as a client does, and returns its answer as soon as there is one."""
        order = kind(**{"id": next(self._tokens)} | fields)
        self.waited_s = 0
        while order.id not in self.answers:
            assert self.waited_s < 20
            self.controller.receive("operator", order, self.now, caller)
            self.controller.effects.carry_out(self, self)
            if order.id not in self.answers:
                self.run(0.1)
                self.waited_s += 0.1
        answer = self.answers.pop(order.id)
        if isinstance(answer, Refusal):
            raise answer.error()
        return answer

    def ask(self, name, channels, caller=None, *, nodes="ab", in_s=None, fragments=None, **wish):
        demand = Demand(
            source=nodes[0],
            destination=nodes[1],
            channels=channels,
            name=name,
            max_fragments=fragments,
        )
        at = in_s and self.today + in_s
        return self.order(Book, caller, demands=[demand], at=at, **wish).links[0]

    def reserve(self, name, channels, caller=None, *, in_s=None, **wish):
        width, at = channels * self.config.plan.channel_hz, in_s and self.today + in_s
        return self.order(Reserve, caller, name=name, width=width, at=at, **wish).reservations[0]

    def schedule(self):
        return self.controller.schedule(GetSchedule(id="q"))

    def states(self):
        schedule = self.schedule()
        return {entry.name: entry.state for entry in (*schedule.current, *schedule.bookings)}

    def entry(self, name):
        schedule = self.schedule()
        return next(each for each in (*schedule.current, *schedule.bookings) if each.name == name)

    def on_air(self):
        return {name for node in self.nodes.values() for name in node.sends(self.now)}

    def story(self, kind):
        return [note for note in self.notes if note.kind == kind]
