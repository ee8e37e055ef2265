"""The real state machines, in shells that fail."""

from dataclasses import replace

from guardband_agent.control.core import HELLO_INTERVAL_S, Agent, RadioNews, Reading
from guardband_controller.assign.plugins import AlgorithmError, Overdue
from guardband_controller.core import Controller
from guardband_controller.effects import State
from guardband_protocol.errors import GuardbandError
from guardband_protocol.node_messages import CLOCK_TOLERANCE, Heartbeat, Lease, RadioState
from guardband_protocol.operator_messages import Done
from tests.faults.air import LATER_SCHEMES, Radio
from tests.faults.world import LEASE_S, Process

_TICK_S = 0.3
_FRAME_S, _SOUNDING_S = 0.05, 0.17
_HEARINGS_KEPT_S = 2.0
_FAILED = RadioState(fault="It was unplugged.")


def outcome_of(question):
    try:
        return question.solve()
    except GuardbandError as error:
        return error


class Crash(Exception):
    pass


class Disk:
    def __init__(self):
        self.state = State()

    def copy(self, *, marked):
        """As `guardband backup` makes it, or as a snapshot of the machine does."""
        copy, terms = Disk(), self.state.terms
        copy.write(replace(self.state, terms=terms and replace(terms, copied=marked)))
        return copy

    def keep_stop_of(self, replaced):
        """As `guardband restore` does."""
        terms, standing = self.state.terms, replaced.state.terms
        if terms and terms.copied and standing and standing.stopped:
            self.state.terms = replace(terms, stopped=standing.stopped)

    def write(self, change):
        state = self.state
        state.terms = change.terms or state.terms
        state.orders |= change.orders
        for table in ("instances", "links"):
            rows = getattr(state, table) | getattr(change, table)
            setattr(state, table, {key: row for key, row in rows.items() if row})


class ControllerProcess(Process):
    def __init__(self, lab):
        super().__init__(lab.world)
        self._lab = lab
        self.crashes_in = None
        """Counts down the steps that others could see: each side of a commit, and each message."""
        world, now = self.world, self.clock()
        self.core = Controller(world.config, lab.disk.state, now, world.token, world.wall() - now)
        world.after(0, self.when_running, self._tick)

    def read_wall_clock(self):
        self.core.epoch_s = self.world.wall() - self.clock()

    def receive(self, peer, message):
        self.core.receive(peer, message, self.clock())
        self._carry_out()

    def commit(self, change, notes):
        self._step()
        self._lab.disk.write(change)
        self._lab.referee.committed(change, notes)
        self.world.tally.update(f"decisions: {note.kind}" for note in notes)
        self.world.tally["resizes to hold a rate"] += sum(
            note.kind == "resized" and "bit/s" in note.reason for note in notes
        )
        self._step()

    def publish(self, node, masks):
        self._step()
        for agent in self._lab.agents:
            if agent.name == node:
                self.world.carry((node, "in"), agent.when_running, agent.receive, masks)

    def reply(self, peer, message):
        self._step()
        if isinstance(message, Lease):
            self._lab.referee.leased(peer, message)
        elif isinstance(message, Done):
            self._lab.referee.promises.answered(message, self._lab.air)
        self.world.carry((peer.name, "in"), peer.when_running, peer.receive, message)

    def consult(self, question):
        rng, faulty = self.world.rng, self.world.faulty
        outcome = outcome_of(replace(question, algorithm="greedy"))
        if faulty and rng.random() < 0.2:
            outcome = rng.choice([Overdue, AlgorithmError])("The plugin has failed.")
        wait_s = rng.random() * (rng.choice([0.05, 2]) if faulty else 0.05)
        self.world.after(wait_s, self.when_running, self._advise, question.algorithm, outcome)

    def crash(self):
        self._lab.kill_controller()

    def _advise(self, algorithm, outcome):
        self.world.tally["answers of plugins"] += 1
        self.core.advise(algorithm, outcome, self.clock())
        self._carry_out()

    def _tick(self):
        self.core.tick(self.clock())
        self._carry_out()
        self.world.after(_TICK_S, self.when_running, self._tick)

    def _carry_out(self):
        # A crash that is armed waits for a change, where it can do the most harm.
        self._armed = self.crashes_in is not None and self.world.faulty and self.core.effects.change
        try:
            self.core.effects.carry_out(self, self)
        except Crash:
            self.crash()

    def _step(self):
        if self._armed:
            self.crashes_in -= 1
            if self.crashes_in < 0:
                self.world.tally["controller crashes in the midst of a change"] += 1
                raise Crash


class AgentProcess(Process):
    """Its radio is slow to take masks and corrections, but takes them in order."""

    def __init__(self, lab, name):
        drift = CLOCK_TOLERANCE * lab.world.rng.choice([-1, -1, 0, 1])
        super().__init__(lab.world, 1 + drift)
        self._lab = lab
        self.name = name
        self.core = Agent(name, self.world.token())
        self.schemes = () if self.world.rng.random() < 0.1 else LATER_SCHEMES
        self.radio = None
        self._applied = 0
        self._updates_done_at = 0.0
        self._goodbye = None
        self._open_radio()
        self.world.after(0, self.when_running, self._beat)

    def receive(self, message):
        before = dict(self._permits())
        self.core.receive(message)
        if isinstance(message, Lease):
            extended = [
                grant for grant, end in self._permits().items() if end > before.get(grant, 0)
            ]
            self._lab.referee.renewed(self, message, extended)
        self._step()

    def stop(self):
        self._goodbye = self.core.leave()
        self.alive = self._goodbye is not None
        self._step()

    def lose_radio(self, for_s):
        """What is plugged in afterwards is another device."""
        if self.radio:
            self._lab.air.radios.remove(self.radio)
            self.radio = None
            self._step()
            self.world.after(for_s, self.when_running, self._open_radio)

    def look_up(self):
        self.listen()
        self.when_running(self._step)

    def listen(self):
        """A frozen agent finds the samples in its buffers afterwards, and takes them for new."""
        if self.radio and self.radio.state.crystal:
            for heard, leakage in self._lab.air.measure(self.radio):
                self.world.tally["frames measured late"] += self.world.now < self.frozen_until
                self.when_running(self._note, self.radio, heard, leakage)

    def _note(self, radio, heard, leakage):
        if self.world.has_levels:
            radio.leakages[heard.link] = leakage, self.clock()
        radio.heard.pop(heard.link, None)
        radio.heard[heard.link] = heard._replace(at=self.clock())

    def _open_radio(self):
        self.radio, self._update = Radio(self.world, self.name, self.clock, self.schemes), None
        self._lab.air.radios.append(self.radio)

    def _permits(self):
        return {grant: self.core.leases.until(grant) for grant in self.core.masks.transmit}

    def _beat(self):
        self.listen()
        self._step()
        wait_s = self.world.config.heartbeat_s / 2 if self.core.session else HELLO_INTERVAL_S
        self.world.after(wait_s * 1.06, self.when_running, self._beat)

    def _step(self):
        core, world, now = self.core, self.world, self.clock()
        update = core.masks, self._permits(), core.guidance
        if self.radio and update != self._update:
            self._update = update
            self._lab.referee.told(self, core.masks)
            slow = world.faulty and world.rng.random() < 0.05
            lag_s = world.rng.random() * (LEASE_S if slow else 0.05)
            self._updates_done_at = max(self._updates_done_at, world.now + lag_s) + 1e-6
            world.after(self._updates_done_at - world.now, self._retune, self.radio, *update)
        if self._goodbye:
            if self._applied == core.masks.epoch or not self.radio:
                self._lab.to_controller(self, self._goodbye)
                self.alive = False
            return
        news, incumbents = self._news(now)
        if said := core.speak(news, now):
            if isinstance(said, Heartbeat):
                self._lab.referee.reported(self, said, incumbents)
            self._lab.to_controller(self, said)

    def _news(self, now):
        if (radio := self.radio) is None:
            return RadioNews(_FAILED, self._applied), set()
        evidence, incumbents = self._lab.air.sense(radio)
        news = RadioNews(
            radio.state,
            self._applied,
            Reading(evidence, b"", now, now + 1),
            correction_hz=radio.correction_hz,
            heard=tuple(each for each in radio.heard.values() if each.at > now - _HEARINGS_KEPT_S),
            sounded=radio.sounded,
            leakages=tuple(radio.leakages.values()),
            seeking=tuple(each.link for each in radio.beacons if each.link not in radio.heard),
            attenuations=radio.attenuations,
            receptions=radio.receptions(),
        )
        return news, incumbents

    def _retune(self, radio, masks, permits, guidance):
        if radio is not self.radio:
            return
        is_news, before = masks.epoch != self._applied, radio.on_air()
        radio.permits, radio.listening, self._applied = permits, masks.receive, masks.epoch
        if guidance:
            is_news |= abs(guidance.correction.hz - radio.correction_hz) > 50
            is_news |= bool(guidance.roll_call) and guidance.beacons != radio.beacons
            radio.attenuations = guidance.attenuations
            radio.correction_hz, radio.beacons = guidance.correction.hz, guidance.beacons
            radio.frame = guidance.correction.frame if guidance.correction.age_s < LEASE_S else None
        for grant in radio.on_air():
            if grant.sounding and grant not in before:
                self.world.after(_FRAME_S, self._lab.let_all_listen)
                self.world.after(_SOUNDING_S, self.when_running, self._sounded, radio, grant)
        if permits:
            self._lab.referee.check_the_air(self._lab.air)
        if is_news:
            self.when_running(self._step)

    def _sounded(self, radio, grant):
        radio.sounded = grant.link
        self._lab.let_all_listen()
