"""The real state machines, in shells that fail."""

from guardband_agent.core import HELLO_INTERVAL_S, Agent, RadioNews, Reading
from guardband_controller.core import Controller
from guardband_controller.effects import State
from guardband_protocol.errors import GuardbandError
from guardband_protocol.node_messages import CLOCK_TOLERANCE, FOREIGN, QUIET, RadioState
from tests.faults.world import LEASE_S, Process

_TICK_S = 0.3
_WORKING = RadioState(transmits=True, receives=True, pauses=True)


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
        self.core = Controller(self.world.config, lab.disk.state, self.clock(), self.world.token)
        self.world.after(0, self.when_running, self._tick)

    def receive(self, peer, message):
        self.core.receive(peer, message, self.clock())
        self._carry_out()

    def commit(self, change, notes):
        self._step()
        self._lab.disk.write(change)
        self._lab.referee.committed(change)
        self.world.tally.update(f"decisions: {note.kind}" for note in notes)
        self._step()

    def publish(self, node, masks):
        self._step()
        for agent in self._lab.agents:
            if agent.name == node:
                self.world.carry((node, "in"), agent.when_running, agent.receive, masks)

    def reply(self, peer, message):
        self._step()
        self.world.carry((peer.name, "in"), peer.when_running, peer.receive, message)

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
            self.world.tally["controller crashes in the midst of a change"] += 1
            self._lab.kill_controller()

    def _step(self):
        if self._armed:
            self.crashes_in -= 1
            if self.crashes_in < 0:
                raise Crash


class AgentProcess(Process):
    """Its radio is the worst that is allowed: slow to change masks, and on the air until its
    permits end, even when the agent is frozen or dead."""

    def __init__(self, lab, name):
        drift = CLOCK_TOLERANCE * lab.world.rng.choice([-1, -1, 0, 1])
        super().__init__(lab.world, 1 + drift)
        self._lab = lab
        self.name = name
        self.core = Agent(name, self.world.token())
        self.permits = {}
        self.listening = ()
        self._applied = 0
        self._update = None
        self._updates_done_at = 0.0
        self._goodbye = None
        self.world.after(0, self.when_running, self._beat)

    def on_air(self):
        now = self.clock()
        return [grant for grant, until in self.permits.items() if grant.channels and now < until]

    def receive(self, message):
        self.core.receive(message)
        self._step()

    def stop(self):
        self._goodbye = self.core.leave()
        self.alive = self._goodbye is not None
        self._step()

    def _beat(self):
        self._step()
        wait_s = self.world.config.heartbeat_s / 2 if self.core.session else HELLO_INTERVAL_S
        self.world.after(wait_s * 1.06, self.when_running, self._beat)

    def _step(self):
        core, world, now = self.core, self.world, self.clock()
        update = core.masks, {grant: core.leases.until(grant) for grant in core.masks.transmit}
        if update != self._update:
            self._update = update
            self._lab.referee.told(core.masks)
            slow = world.faulty and world.rng.random() < 0.05
            lag_s = world.rng.random() * (LEASE_S if slow else 0.05)
            self._updates_done_at = max(self._updates_done_at, world.now + lag_s) + 1e-6
            world.after(self._updates_done_at - world.now, self._retune, *update)
        if self._goodbye:
            if self._applied == core.masks.epoch:
                self._lab.to_controller(self, self._goodbye)
                self.alive = False
            return
        reading = Reading(self._lab.evidence, b"", now, now + 1)
        if said := core.speak(RadioNews(_WORKING, self._applied, reading), now):
            self._lab.to_controller(self, said)

    def _retune(self, masks, permits):
        confirms = masks.epoch != self._applied
        self.permits, self.listening, self._applied = permits, masks.receive, masks.epoch
        if permits:
            self._lab.referee.check_the_air(self._lab.agents)
        if confirms:
            self.when_running(self._step)


def evidence_of(incumbents, plan):
    return "".join(FOREIGN if channel in incumbents else QUIET for channel in range(plan.channels))
