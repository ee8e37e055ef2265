"""`guardband run` by the rules of `guardband/running/run.py`, with its command and its keeper."""

from math import inf

from guardband.running.keeper import GRACE_S
from guardband.running.run import cause_to_end
from guardband_protocol.masks import mask_of
from guardband_protocol.node_messages import CLOCK_TOLERANCE, Grant, RadioState
from guardband_protocol.operator_messages import Done, Working
from guardband_protocol.sharing_messages import Keep, Kept
from tests.faults.radios import Signal
from tests.faults.world import Process

_KEEP_S, _ANSWER_S, _RETRY_S = 0.3, 0.4, 1.0


class Command:
    """The worst that its keeper allows: it is on the air to the very end of its lease.

    Nothing corrects its frequency, so it is taken to be in tune with whoever it meets.
    """

    state = RadioState(transmits=True)
    shows_its_carrier = False

    def __init__(self, run, held, until):
        self.name, self._clock, self.until = run.name, run.clock, until
        self.held, channels = held, run.world.spectrum.of_status(held)
        self.grant = Grant(link=held.name, peer=run.name, channels=channels, guards=(), mcs="")
        self.signal = Signal(self, self.grant, mask_of(channels), inf)

    def is_on_air(self):
        return self._clock() < self.until

    def off_channels(self):
        return 0

    def end(self, within_s):
        self.until = min(self.until, self._clock() + within_s)


class RunProcess(Process):
    """With `--restart`. It asks one thing at a time, and takes no answer to an earlier question."""

    def __init__(self, lab, wish):
        super().__init__(lab.world, 1 + CLOCK_TOLERANCE * lab.world.rng.choice([-1, -1, 0, 1]))
        self._lab, self._wish, self.name = lab, wish, wish.name
        self._confirmed = self._command = self._question = None
        self._sent_at = 0.0
        self._is_leaving = False
        self._reserve()

    def kill(self):
        self.alive = False
        if self._command:
            self._command.end(GRACE_S)

    def finish(self):
        """Its command exits."""
        if self._command and not self._is_leaving:
            self._is_leaving = True
            self._command.end(0)

    def receive(self, answer):
        if self._question and answer.id == self._question.id and not isinstance(answer, Working):
            self._question = None
            if isinstance(answer, Kept):
                self._follow(answer)
            elif isinstance(answer, Done):
                self._confirmed = Kept(id=answer.id)
                again = {"for_s": None, "until": answer.reservations[0].ends_at}
                self._wish = self._wish.model_copy(update=again)
                self._keep()
            else:
                self.alive = False

    def _reserve(self):
        order = self._wish.model_copy(update={"id": self.world.token(), "holder": self.name})
        self._lab.referee.ordered(order)
        self._question = order
        self._repeat(order)

    def _repeat(self, order):
        if self._question is order:
            self._lab.to_controller(self, order)
            self._later(_RETRY_S, self._repeat, order)

    def _keep(self):
        if self._command and not self._command.is_on_air():
            self._command = None
        keep = Keep(
            id=self.world.token(),
            holder=self.name,
            session=self._confirmed.session,
            applied=self._confirmed.epoch,
            leaving=self._is_leaving,
        )
        self._question, self._sent_at = keep, self.clock()
        self._lab.to_controller(self, keep)
        self.alive = not self._is_leaving
        self._later(_ANSWER_S, lambda: self._question is keep and self._keep())

    def _follow(self, kept):
        held, command, until = kept.reservation, self._command, self._sent_at + kept.lease_s
        if command and cause_to_end(kept, command.held):
            self.world.tally["commands ended for a lost reservation"] += 1
            command.end(self.world.rng.choice([0, GRACE_S]))
            self._later(self._time_to_die_s(), self._confirm, kept)
            return
        if command:
            command.until = until if command.is_on_air() else command.until
        elif held and held.state == "active" and self.clock() < until - kept.lease_s / 2:
            self._start(held, until)
        self._confirm(kept, ended=False)

    def _time_to_die_s(self):
        return GRACE_S / (1 - CLOCK_TOLERANCE) + 1e-6 if self._command.is_on_air() else 0

    def _start(self, held, until):
        if not self._is_leaving:
            self.world.tally["commands started"] += 1
            self._command = Command(self, held, until)
            air = self._lab.air
            air.commands = [each for each in air.commands if each.is_on_air()] + [self._command]
            self._lab.referee.check_the_air(air)

    def _confirm(self, kept, ended=True):
        self._confirmed, self._command = kept, None if ended else self._command
        if kept.reservation:
            self._later(_KEEP_S, self._keep)
        elif kept.session or self._is_leaving:
            self._is_leaving = True
            self._keep()
        else:  # the controller let it lapse
            self._reserve()

    def _later(self, wait_s, action, *arguments):
        self.world.after(wait_s, self.when_running, action, *arguments)
