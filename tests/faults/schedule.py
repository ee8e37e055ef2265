"""One seeded schedule: a small testbed, a stretch of faults, and then calm."""

from tests.faults.operators import Operator
from tests.faults.processes import AgentProcess, ControllerProcess, Disk, evidence_of
from tests.faults.referee import Referee
from tests.faults.world import LEASE_S, Violation, World

_FAULTS_FROM_S, _FAULTS_UNTIL_S = 4.0, 20.0
_RECOVERY_S = 10 * LEASE_S


def run_schedule(seed):
    """Returns a tally of what happened, or raises `Violation`."""
    try:
        return Lab(World(seed)).run()
    except Exception as error:
        error.add_note(f"Repeat it with: python -m tests.faults 1 {seed}")
        raise


class Lab:
    def __init__(self, world):
        self.world, self.rng = world, world.rng
        self.names = ["a", "b", "c", "d"][: self.rng.randint(2, 4)]
        self.evidence = evidence_of((), world.config.plan)
        self.referee = Referee(world)
        self.disk = Disk()
        self._loses_state = self.rng.random() < 0.3
        self.controller = ControllerProcess(self)
        self.agents = [AgentProcess(self, name) for name in self.names]
        self.operator = Operator(self)

    def run(self):
        world, rng = self.world, self.rng
        # Each schedule leaves some faults out, so that the others get further.
        faults = rng.sample(self._FAULTS, rng.randint(1, len(self._FAULTS)))
        for _ in range(rng.randint(3, 12)):
            world.after(rng.uniform(_FAULTS_FROM_S, _FAULTS_UNTIL_S), self._strike, faults)
        for _ in range(rng.randint(6, 20)):
            world.after(rng.uniform(LEASE_S, _FAULTS_UNTIL_S), self.operator.give_order)
        world.run_until(_FAULTS_FROM_S)
        world.loss, world.repeats, world.stragglers = (rng.choice([0, 0.05, 0.3]) for _ in range(3))
        world.run_until(_FAULTS_UNTIL_S)
        world.faulty = False
        self.evidence = evidence_of((), world.config.plan)
        self._await_recovery()
        return world.tally

    def to_controller(self, sender, message):
        self.world.carry((sender.name, "out"), self._deliver, sender, message)

    def kill_controller(self):
        if self.controller.alive:
            self.controller.alive = False
            self.world.after(self._a_while(), self._restart_controller)

    def _deliver(self, sender, message):
        self.controller.when_running(self.controller.receive, sender, message)

    def _restart_controller(self):
        if self._loses_state and self.rng.random() < 0.5:
            self.world.tally["restarts without the state file"] += 1
            self.disk = Disk()
            self.referee.forget_orders()
        self.controller = ControllerProcess(self)
        self.referee.check_the_record(self.controller.core.status(), after_loss=self._loses_state)

    def _await_recovery(self):
        deadline_s = self.world.now + _RECOVERY_S
        while hindrance := self._hindrance():
            if self.world.now > deadline_s:
                raise Violation(f"no recovery: {hindrance}")
            self.world.run_until(self.world.now + 1)
        self.referee.check_the_record(self.controller.core.status(), after_loss=self._loses_state)

    def _hindrance(self):
        if not self.controller.alive or self.operator.unanswered:
            return f"the controller is down, or has not answered {self.operator.unanswered}"
        return self.referee.hindrance_to_recovery(self.controller.core.status(), self.agents)

    def _strike(self, faults):
        fault = self.rng.choice(faults)
        self.world.tally[fault.__name__.strip("_").replace("_", " ")] += 1
        fault(self, self.rng.choice([agent for agent in self.agents if agent.alive] or self.agents))

    def _a_while(self):
        return self.rng.random() * self.rng.choice([0.3, LEASE_S, 2 * LEASE_S])

    def _start_agent(self, name):
        self.agents.append(AgentProcess(self, name))

    def _partitions(self, agent):
        until_s = self.world.now + self._a_while()
        for way in self.rng.choice([["in"], ["out"], ["in", "out"]]):
            self.world.cut_until[agent.name, way] = until_s

    def _agent_pauses(self, agent):
        agent.frozen_until = self.world.now + self._a_while()

    def _agent_crashes(self, agent):
        agent.alive = False
        self.world.after(self._a_while(), self._start_agent, agent.name)

    def _agent_stops(self, agent):
        agent.when_running(agent.stop)
        self.world.after(self._a_while(), self._start_agent, agent.name)

    def _twin_agents(self, agent):
        self._start_agent(agent.name)

    def _controller_pauses(self, agent):
        self.controller.frozen_until = self.world.now + self._a_while()

    def _controller_crashes(self, agent):
        if self.rng.random() < 0.5:
            self.kill_controller()
        else:
            self.controller.crashes_in = self.rng.randrange(6)

    def _incumbent_changes(self, agent):
        plan = self.world.config.plan
        self.evidence = evidence_of(
            self.rng.sample(range(plan.channels), self.rng.randrange(3)), plan
        )

    _FAULTS = (
        _partitions,
        _agent_pauses,
        _agent_crashes,
        _agent_stops,
        _twin_agents,
        _controller_pauses,
        _controller_crashes,
        _incumbent_changes,
    )
