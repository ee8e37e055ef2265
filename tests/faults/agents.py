"""The real agent's state machine, in a shell that fails."""

from guardband_agent.control.core import HELLO_INTERVAL_S, Agent, RadioNews
from guardband_protocol.node_messages import (
    CLOCK_TOLERANCE,
    Heartbeat,
    Hello,
    Lease,
    RadioState,
    Welcome,
)
from guardband_protocol.refusal import Refusal
from tests.faults.modems import Modem
from tests.faults.radios import LATER_SCHEMES, Radio
from tests.faults.scans import SCAN_S, Scans
from tests.faults.sensing import Sensed, sense
from tests.faults.spectrum import lifted
from tests.faults.world import LEASE_S, Process, Violation

_FRAME_S, _SOUNDING_S = 0.05, 0.17
_LOOK_S, _STILL_NEWS_S = 0.5, 0.1
_HEARINGS_KEPT_S = 2.0
_BUFFERED_S = 0.5  # the most that a radio may fall behind
_REFUSED_S = 0.9
_LISTENING_S = 0.15
_LATE = 1.06  # of a timer, so that even a slow clock finds the time up
_FAILED = RadioState(fault="It was unplugged.")
_UNKNOWN_TO_THE_FIRST_RELEASE = {
    Hello: {"lease_s": 0, "bands": ()},
    Heartbeat: {"unleased": None, "receptions": (), "alarms": (), "scan": None},
}


class AgentProcess(Process):
    """Its radio is slow to take masks and corrections, but takes them in order."""

    def __init__(self, lab, name):
        world, rng = lab.world, lab.world.rng
        super().__init__(world, 1 + CLOCK_TOLERANCE * rng.choice([-1, -1, 0, 1]))
        self._lab = lab
        self.name = name
        self.equipment = lab.equipment(name)
        self.core = Agent(name, world.token(), *self.equipment)
        self.retunes = world.is_wide and rng.random() < 0.75
        """Whether it does so quickly. If not, its radio is opened anew."""
        self.is_first_release = world.is_mixed and rng.random() < 0.3
        self.schemes = () if self.is_first_release or rng.random() < 0.03 else LATER_SCHEMES
        world.tally["agents of the first release"] += self.is_first_release
        self.radio = self._goodbye = None
        self._tuning, self._scans = None, Scans(world.spectrum)
        self._applied = 0
        self._updates_done_at = self._due_at = self._wakes_at = 0.0
        self._open_radio()
        self._wake_at(world.now)

    def receive(self, message):
        core = self.core
        if isinstance(message, Refusal):  # nothing is learnt from a twin's every hello
            self._due_at = max(self._due_at, self.world.now + _REFUSED_S * (not core.session))
            return
        before, ends = core.masks, self._permits()
        core.receive(message)
        if self.world.is_wide and core.terms and self._tuning != (core.terms.plan, core.terms.scan):
            self._tune(core.terms)
        permits = self._permits()
        if isinstance(message, Lease):
            ends = ends if core.masks is before else _ends_of(permits, dict(ends))
            extended = [new for new, (_, end) in zip(permits, ends, strict=True) if new[1] > end]
            self._lab.referee.renewed(self, message, extended)
        self._pass_on(permits)
        self._step(anew=core.masks is not before)

    def true(self, grant):
        """In the spectrum's numbers."""
        return lifted(grant, self.world.spectrum.first_of(self.core.terms.plan))

    def stop(self):
        self._goodbye = self.core.leave()
        self.alive = self._goodbye is not None
        self._pass_on(self._permits())
        self._step()

    def lose_radio(self, for_s, **abilities):
        """What is plugged in afterwards is another device."""
        if self.radio:
            self._lab.air.radios.remove(self.radio)
            self.radio = None
            self._step()
            self.world.after(for_s, self.when_running, lambda: self._open_radio(**abilities))

    def look_up(self):
        self.listen()
        self.when_running(self._step)

    def listen(self):
        """A frozen agent finds the samples afterwards, and takes them for as new as it may."""
        if self.radio and (frames := self._modem.look()):
            self.world.tally["frames measured late"] += self.world.now < self.frozen_until
            self.when_running(self._note, self.radio, frames, self.clock() + _BUFFERED_S)

    def _tune(self, terms):
        """By the rules of `Station.tune`."""
        world, radio, is_first = self.world, self.radio, self._tuning is None
        self._tuning = terms.plan, terms.scan
        if radio is None:
            return
        if self._latest and (reading := self._latest[2].reading) and not radio.scans:
            self._scans.note(radio, reading)
        band_at, self._update, self._latest = world.spectrum.band_at, None, None
        is_near = band_at(radio.plan.center_hz) == band_at(terms.plan.center_hz)
        if is_first or (radio.state.retunes and is_near and not radio.signals):
            radio.tune(*self._tuning)
            world.tally["quick retunes"] += not is_first
            world.after((SCAN_S if terms.scan else _LISTENING_S) + 1e-6, self.look_up)
        else:
            world.tally["retunes by reopening"] += 1
            self.lose_radio(world.rng.choice([0.01, 0.01, 1.5]))
        self._lab.retuning(self)

    def _note(self, radio, frames, at_the_latest):
        now = min(self.clock(), at_the_latest)
        for heard, leakage in frames:
            if leakage:
                radio.leakages[heard.link] = leakage, now
            radio.heard.pop(heard.link, None)
            radio.heard[heard.link] = heard._replace(at=now)

    def _open_radio(self, **abilities):
        self.radio, self._update, self._latest = Radio(self, **abilities), None, None
        if self._tuning:
            self.radio.tune(*self._tuning)
        self._modem = Modem(self.world, self._lab.air, self.radio)
        self._lab.air.radios.append(self.radio)
        if abilities:  # and somebody notices
            self.world.after(LEASE_S, self.when_running, self.lose_radio, 0.1)

    def _permits(self):
        until = self.core.leases.until
        return [(grant, until(grant)) for grant in self.core.masks.transmit]

    def _wake_at(self, due_at):
        """It wakes only when a message is due, or for news."""
        self._due_at, world = due_at, self.world
        if self._wakes_at <= world.now or due_at < self._wakes_at:
            self._wakes_at = due_at
            world.after(due_at - world.now, self.when_running, self._wake, due_at)

    def _wake(self, timer):
        if timer != self._wakes_at:
            return
        self._wakes_at = 0.0
        if timer == self._due_at:
            self._step()
        if not self._wakes_at:
            is_later = self._due_at > timer
            self._wake_at(self._due_at if is_later else self.world.now + HELLO_INTERVAL_S)

    def _pass_on(self, permits):
        world, update = self.world, (self.core.masks, permits, self.core.guidance)
        if self.radio and update != self._update:
            if not self._update or self._update[0] is not update[0]:
                self._lab.referee.told(self, update[0])
            self._update = update
            slow = world.faulty and world.rng.random() < 0.05
            lag_s = world.rng.random() * (LEASE_S if slow else 0.05)
            self._updates_done_at = max(self._updates_done_at, world.now + lag_s) + 1e-6
            told = self.radio, self._tuning, *update
            world.after(self._updates_done_at - world.now, self._apply, *told)

    def _step(self, anew=True):
        core, world, now = self.core, self.world, self.clock()
        if self._update is None:
            self._pass_on(self._permits())
        if self._goodbye:
            if self._applied == core.masks.epoch or not self.radio:
                self._lab.to_controller(self, self._goodbye)
                self.alive = False
            return
        if anew or not self._latest or world.now > self._latest[0] + _STILL_NEWS_S:
            self._latest = world.now, *self._news(now)
        _, news, sensed = self._latest
        if said := core.speak(news, now):
            if self.is_first_release:
                said = said.model_copy(update=_UNKNOWN_TO_THE_FIRST_RELEASE[type(said)])
            if core.session:
                self._lab.referee.reported(self, said, sensed)
            self._lab.to_controller(self, said)
            wait_s = core.terms.heartbeat_s if core.session else HELLO_INTERVAL_S
            self._wake_at(world.now + wait_s * _LATE)

    def _news(self, now):
        if (radio := self.radio) is None:
            return RadioNews(_FAILED, self._applied), Sensed()
        world, air = self.world, self._lab.air
        if world.now > self._modem.looked_at + _LOOK_S:
            self.listen()
        has_listened = world.now > radio.tuned_at + (SCAN_S if radio.scans else _LISTENING_S)
        sensed = sense(world, air, radio, air.signals(), now) if has_listened else Sensed()
        if radio.scans and sensed.reading:
            self._scans.note(radio, sensed.reading)
            sensed = Sensed()
        rated_from = world.now - _HEARINGS_KEPT_S
        news = RadioNews(
            radio.state,
            self._applied,
            sensed.reading,
            self._modem.counters(self.core.masks),
            receptions=tuple(each for each, at in radio.receptions.values() if at > rated_from),
            scan=self._scans.fresh(now),
        )
        if radio.state.crystal:
            heard = radio.heard
            news.correction_hz, news.sounded = radio.correction_hz, radio.sounded
            news.heard = tuple(each for each in heard.values() if each.at > now - _HEARINGS_KEPT_S)
            news.leakages, news.alarms = tuple(radio.leakages.values()), sensed.alarms
            news.seeking = tuple(each.link for each in radio.beacons if each.link not in heard)
            news.attenuations = tuple(radio.attenuations.items())
        return news, sensed

    def _apply(self, radio, tuning, masks, permits, guidance):
        if radio is not self.radio or tuning != self._tuning:
            return
        world, is_news = self.world, masks.epoch != self._applied
        before = [each.grant for each in radio.signals if world.now < each.until]
        radio.permit(permits)
        for grant in {*before} - {lifted(each, radio.first) for each in masks.transmit}:
            self._lab.referee.left(grant)
        radio.listening = tuple(lifted(each, radio.first) for each in masks.receive)
        self._applied = masks.epoch
        radio.had_links |= any(
            g.channels and not g.sounding for g in masks.transmit + masks.receive
        )
        if guidance:
            is_news |= abs(guidance.correction.hz - radio.correction_hz) > 50
            is_news |= dict(guidance.attenuations) != radio.attenuations
            beacons = radio.beacons
            radio.follow(guidance)
            is_news |= bool(guidance.roll_call) and radio.beacons != beacons
            radio.frame = guidance.correction.frame if guidance.correction.age_s < LEASE_S else None
        for _, grant, _, until in radio.signals:
            if grant.sounding and world.now < until and grant not in before:
                self._lab.referee.doors.sounded(self.name, self._lab.air)
                world.after(_FRAME_S, self._lab.let_all_listen)
                world.after(_SOUNDING_S, self.when_running, self._sounded, radio, grant)
        if radio.signals:
            self._lab.referee.check_the_air(self._lab.air)
        if is_news:
            self.when_running(self._step)

    def _sounded(self, radio, grant):
        self._lab.referee.doors.sounded(self.name, self._lab.air)
        radio.sounded = grant.link
        self._lab.let_all_listen()


class Stranger(Process):
    """The agent of another testbed, with that one's band plan and its longer leases."""

    def __init__(self, lab, name):
        super().__init__(lab.world)
        self.name, plan = name, self.world.plan.model_copy(update={"channels": 5})
        hello = Hello(node=name, instance=self.world.token(), plan=plan, lease_s=1.3 * LEASE_S)
        for repeat in range(4):
            self.world.after(repeat * HELLO_INTERVAL_S, lab.to_controller, self, hello)

    def receive(self, answer):
        if isinstance(answer, Welcome):
            raise Violation(f"let in: {self.name} pins another band plan")
        self.world.tally["hellos refused for their band plan"] += 1


def _ends_of(permits, ends):
    return [(grant, ends.get(grant, 0)) for grant, _ in permits]
