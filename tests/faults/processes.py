"""The real controller's state machine and its disk, in a shell that fails."""

import pickle
from dataclasses import replace
from unittest.mock import patch

from guardband_controller import core
from guardband_controller.assign.plugins import AlgorithmError, Overdue
from guardband_controller.core import Controller
from guardband_controller.effects import Caller
from guardband_controller.ledger.holdings import Transition
from guardband_controller.records import State
from guardband_controller.testbed import Testbed
from guardband_protocol.errors import GuardbandError
from guardband_protocol.node_messages import Lease
from guardband_protocol.operator_messages import Done, Signed
from tests.faults.world import LONGEST_LEASE_S, PLUGIN, USERS, Process

_TICK_S = 0.3


def row_of(state, trigger):
    return f"the table: {state.name}, {trigger.name}"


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
        for table in ("instances", "links", "baselines"):
            rows = getattr(state, table) | getattr(change, table)
            setattr(state, table, {key: row for key, row in rows.items() if row})


class ControllerProcess(Process):
    def __init__(self, lab):
        super().__init__(lab.world)
        self._lab = lab
        self.crashes_in = None
        """Counts down the steps that others could see: each side of a commit, and each message."""
        world, now = self.world, self.clock()
        # Nothing is on the air before the first start, so its wait need not be played.
        started = now if world.now else now - LONGEST_LEASE_S
        state, epoch_s = lab.disk.state, world.wall() - now
        with patch.object(core, "Testbed", self._watched_testbed):
            self.core = Controller(lab.draw_config(), state, started, world.token, epoch_s)
        if world.plans_apart:
            self.core.broker.inline_steps = world.rng.choice([0, 100, 1000])
        world.after(0, self.when_running, self._tick)

    def _watched_testbed(self, *arguments):
        def count(step):
            self.world.tally[row_of(step.before, step.trigger)] += 1

        testbed = Testbed(*arguments)
        testbed.events.on(Transition, count)
        return testbed

    def read_wall_clock(self):
        self.core.epoch_s = self.world.wall() - self.clock()

    def receive(self, peer, message):
        is_users = isinstance(message, Signed) and message.by in USERS
        caller = Caller(message.by, is_admin=False) if is_users else None
        self.core.receive(peer, message, self.clock(), caller)
        self._carry_out()

    def expel(self, node):
        self.core.revoke(node, f"node {node}", is_node=True)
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
            self._lab.referee.leased(peer, message, self._lab.air)
        elif isinstance(message, Done) and peer is self._lab.operator:
            self._lab.referee.promises.answered(message, self._lab.air)
        self.world.carry((peer.name, "in"), peer.when_running, peer.receive, message)

    def consult(self, job):
        rng, faulty = self.world.rng, self.world.faulty
        if job.solver == PLUGIN:
            outcome = outcome_of(replace(job.search, algorithm="greedy"))
        else:  # which must not depend on anything that stays in the controller
            outcome = outcome_of(pickle.loads(pickle.dumps(job.search)))
        if faulty and rng.random() < (0.2 if job.solver == PLUGIN else 0.03):
            outcome = rng.choice([Overdue, AlgorithmError])("It has failed.")
        wait_s = rng.random() * (rng.choice([0.05, 2]) if faulty else 0.05)
        self.world.after(wait_s, self.when_running, self._answer, job.solver, outcome)

    def crash(self):
        self._lab.kill_controller()

    def _answer(self, solver, outcome):
        self.world.tally[f"answers of {'plugins' if solver == PLUGIN else 'planners'}"] += 1
        self.core.answer(solver, outcome, self.clock())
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
