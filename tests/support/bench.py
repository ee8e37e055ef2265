"""The controller's and the agents' state machines, wired together in memory."""

import itertools

from guardband_agent.control.core import Agent, RadioNews, Reading
from guardband_controller.config import ControllerConfig
from guardband_controller.core import Controller
from guardband_protocol.node_messages import RadioState
from guardband_protocol.operator_messages import Demand, Request, Working
from guardband_protocol.refusal import Refusal
from tests.faults.processes import Disk, outcome_of

WORKING = RadioState(transmits=True, receives=True, pauses=True)
_STEP_S = 0.05


class BenchNode:
    def __init__(self, name, instance, channels):
        self.name = name
        self.agent = Agent(name, instance)
        self.radio = WORKING
        self.evidence = "." * channels
        self.connected = self.confirms = True
        self.omits = {}
        """Fields of heartbeats to blank, as an earlier release would."""
        self.applied = 0
        self.refusals = []

    def hears(self, grade, *channels):
        self.evidence = "".join(grade * (c in channels) or "." for c in range(len(self.evidence)))

    def sends(self, now):
        grants, leases = self.agent.masks.transmit, self.agent.leases
        return {g.link: list(g.channels) for g in grants if g.channels and now < leases.until(g)}


class Bench:
    epoch_s = 0

    def __init__(self, names="abcd", **config):
        self.config = ControllerConfig(**{"plan": {"channels": 20}} | config)
        self.now = 0.0
        self.disk = Disk()
        self.notes = []
        self.answers = {}
        self.jobs = []
        self.plugins_answer = True
        self._tokens = (f"t{number}" for number in itertools.count())
        self.nodes = {}
        self.restart()
        for name in names:
            self.add(name)
        self.run(4)

    def add(self, name, key=None):
        node = BenchNode(name, next(self._tokens), self.config.plan.channels)
        self.nodes[key or name] = node
        return node

    def restart(self):
        self.controller = Controller(
            self.config, self.disk.state, self.now, self._tokens.__next__, self.epoch_s
        )

    def run(self, seconds):
        for _ in range(round(seconds / _STEP_S)):
            self.now += _STEP_S
            self.controller.tick(self.now)
            while self.jobs and self.plugins_answer:
                solver, search = self.jobs.pop(0)
                self.controller.answer(solver, outcome_of(search), self.now)
            self.controller.effects.carry_out(self, self)
            for node in self.nodes.values():
                node.applied = node.agent.masks.epoch if node.confirms else node.applied
                said = node.agent.speak(self.news_of(node), self.now)
                if said and node.connected:
                    self.send(node, said.model_copy(update=node.omits))

    def news_of(self, node):
        reading = node.evidence and Reading(node.evidence, b"", self.now, self.now + 1)
        return RadioNews(node.radio, node.applied, reading)

    def send(self, peer, message):
        self.controller.receive(peer, message, self.now)
        self.controller.effects.carry_out(self, self)

    def order(self, kind, **fields):
        """The final answer, or None if there is none soon. Raises a refusal's error."""
        order = kind(**{"id": next(self._tokens)} | fields)
        self.send("operator", order)
        self.run(0.5)
        answer = self.answers.pop(order.id, None)
        if isinstance(answer, Refusal):
            raise answer.error()
        return answer

    def request(self, source, destination, channels, **fields):
        demand = Demand(source=source, destination=destination, channels=channels, **fields)
        done = self.order(Request, demands=[demand])
        return done and done.links[0]

    def link(self, name):
        return next(link for link in self.controller.status().links if link.name == name)

    def commit(self, change, notes):
        self.disk.write(change)
        self.notes += notes

    def consult(self, job):
        self.jobs.append(job)

    def publish(self, name, masks):
        for node in self.nodes.values():
            if node.name == name and node.connected:
                node.agent.receive(masks)

    def reply(self, peer, message):
        if isinstance(peer, BenchNode):
            peer.agent.receive(message)
            peer.refusals += [message.reason] if isinstance(message, Refusal) else []
        elif not isinstance(message, Working):
            self.answers[message.id] = message
