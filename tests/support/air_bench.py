"""The real controller, agents and sample paths on the simulated air, in one thread.

Time is the air's own, so a run does not depend on how busy the machine is.
"""

import itertools
from contextlib import contextmanager

import numpy as np

from guardband.sim.levels import NOISE_DB
from guardband.sim.medium import Medium
from guardband.sim.scenario import Scenario
from guardband_agent.config import Behaviour
from guardband_agent.control.core import Agent
from guardband_agent.radios.base import IqRadio, MaskUpdate, Permit, RadioSetup, Samples
from guardband_agent.station import Station
from guardband_controller.core import Controller
from guardband_protocol.codec import decode, encode
from guardband_protocol.operator_messages import Demand, Working
from guardband_protocol.refusal import Refusal
from guardband_protocol.sharing_messages import Book
from tests.faults.processes import Disk, outcome_of

_REPEAT_S = 0.1
_PATIENCE_S = 20
_DRAIN_S = 0.2


def rack_of(
    snr_db, others_db=None, profile="b210", seed=1, nodes=None, changes=None, echoes=None, **fields
):
    """`snr_db` has the paths by their two nodes' letters. All others have `others_db`, or none."""
    names = sorted({name for pair in (*snr_db, *(nodes or ())) for name in pair})
    return Scenario(
        seed=seed,
        loss_db=300 if others_db is None else -NOISE_DB - others_db,
        nodes={name: {"profile": profile} | (nodes or {}).get(name, {}) for name in names},
        paths=[
            {
                "between": tuple(pair),
                "loss_db": -NOISE_DB - db,
                "changes": (changes or {}).get(pair, ()),
                "echoes": (echoes or {}).get(pair, ()),
            }
            for pair, db in snr_db.items()
        ],
        **fields,
    )


class _Radio(IqRadio):
    transmits = receives = True

    def __init__(self, setup):
        self.heard, self.written, self.wanted = None, [], 0
        self._node, self._medium = setup.options, setup.options.medium
        self._medium.attach(setup.node, setup.plan if setup.bands else None)
        self._node.radio, self.retunes = self, self._node.retunes

    def retune(self, center_hz):
        assert not self.written
        self._medium.tune(self._node.name, center_hz)
        self.heard = None

    def receive(self, timeout_s):
        heard, self.heard = self.heard, None
        return None if heard is None else Samples(heard)

    def room(self):
        return self.wanted - self.queued()

    def transmit(self, iq, until):
        self.written.append(iq.copy())

    def queued(self):
        return sum(map(len, self.written))

    def end_burst(self):
        pass

    def close(self):
        if self._node.radio is self:
            self._node.radio = None
            self._medium.detach(self._node.name)


class _Node:
    def __init__(self, name, scenario, medium, clock, ports, retunes):
        spec = scenario.nodes[name]
        behaviour = {key: getattr(spec, key) for key in Behaviour.model_fields}
        behaviour = Behaviour(**behaviour | {"tolerance_ppm": spec.declared_tolerance_ppm()})
        self.name, self.medium, self.retunes, self.radio = name, medium, retunes, None
        self.agent = Agent(name, f"agent-{name}", behaviour.plan, behaviour.bands or ())
        self._sensing = behaviour.sensing
        self.station = Station(
            _Radio, self._setup(scenario.controller.plan), behaviour, ports, clock
        )

    def _setup(self, plan, bands=()):
        return RadioSetup(self.name, "", plan, self, self._sensing, bands)

    def step(self, now):
        if not (terms := self.agent.terms):
            return self.agent.speak(self.station.news, now)
        self.station.tune(self._setup(terms.plan, terms.bands), scans=terms.scan)
        masks, leases = self.agent.masks, self.agent.leases
        permits = tuple(Permit(grant, leases.until(grant)) for grant in masks.transmit)
        update = MaskUpdate(masks.epoch, permits, masks.receive)
        self.station.step(update, self.agent.guidance, self.agent.sensing)
        assert self.station.news.state.fault is None, self.station.news.state.fault
        return self.agent.speak(self.station.news, now)


class AirBench:
    def __init__(self, scenario, tap=None, ports=None, slow=()):
        """The `slow` nodes have no quick retune, as a released plugin has none."""
        self.scenario, self.now, self.notes = scenario, 0.0, []
        self.medium, self.disk = Medium(scenario, tap), Disk()
        self._blocks, self._answers, self._jobs = itertools.count(), {}, []
        self._tokens = (f"t{number}" for number in itertools.count())
        self.nodes = {}
        for name in scenario.nodes:
            own = (ports or {}).get(name, {})
            self.nodes[name] = _Node(
                name, scenario, self.medium, lambda: self.now, own, name not in slow
            )
        # Nothing can be on the air yet, so the quiet start need not be played.
        self.restart(at=-2 * scenario.controller.lease_s)
        self.run(0.5)

    def restart(self, at=None):
        config, now = self.scenario.controller, self.now if at is None else at
        self.controller = Controller(config, self.disk.state, now, self._tokens.__next__)

    def run(self, seconds):
        for _ in range(round(seconds / self.medium.block_s)):
            self._step()

    def run_until(self, condition, timeout_s=_PATIENCE_S):
        """Returns how long that took."""
        started = self.now
        while not condition():
            assert self.now < started + timeout_s, self.story()
            self._step()
        return self.now - started

    def order(self, kind, **fields):
        order, started = kind(id=next(self._tokens), **fields), self.now
        while order.id not in self._answers:
            assert self.now < started + _PATIENCE_S, self.story()
            self._send("operator", order)
            self.run(_REPEAT_S)
        if isinstance(answer := self._answers.pop(order.id), Refusal):
            raise answer.error()
        return answer

    def request(self, pair, channels=None, *, make_room=False, band=None, **fields):
        demand = Demand(source=pair[0], destination=pair[1], channels=channels, **fields)
        return self.order(Book, demands=[demand], make_room=make_room, band=band).links[0]

    def links(self):
        return {link.name: link for link in self.controller.status().links}

    def counts(self):
        """By link, the packets sent and received so far."""
        counts = {name: [0, 0] for name in self.links()}
        for node in self.nodes.values():
            for end, part in enumerate((node.station._sending, node.station._receiving)):
                for counters in part.counters():
                    counts.get(counters.link, [0, 0])[end] = counters.packets
        return counts

    def delivery(self, seconds, since=None):
        """By link, the share that arrives of what is sent from now on, or since those counts."""
        before = self.counts() if since is None else since
        self.run(seconds)
        with self._nothing_to_send():
            self.run(_DRAIN_S)
        shares = {}
        for name, (sent, received) in self.counts().items():
            earlier = before.get(name, (0, 0))
            shares[name] = (received - earlier[1]) / max(sent - earlier[0], 1)
        return shares

    def drain(self):
        """The counts, with no packet on its way."""
        with self._nothing_to_send():
            self.run(_DRAIN_S)
        return self.counts()

    def story(self, *kinds):
        notes = [note for note in self.notes if note.kind in kinds or not kinds]
        return [f"{note.kind} {note.subject}: {note.reason}" for note in notes]

    @contextmanager
    def _nothing_to_send(self):
        senders = [node.station._sending for node in self.nodes.values()]
        patterns = [each._pattern for each in senders]
        for each in senders:
            each._pattern = None
        yield
        for each, pattern in zip(senders, patterns, strict=True):
            each._pattern = pattern

    def _hear(self, name, iq):
        return iq

    def _step(self):
        sent = {}
        for name, node in self.nodes.items():
            if node.radio and node.radio.written:
                sent[name], node.radio.written = np.concatenate(node.radio.written), []
        for name, heard in self.medium.mix(next(self._blocks), self.now, sent):
            if radio := self.nodes[name].radio:
                radio.heard, radio.wanted = self._hear(name, heard), self.medium.wanted(name)
        self.now += self.medium.block_s
        self.controller.tick(self.now)
        while self._jobs:
            solver, search = self._jobs.pop(0)
            self.controller.answer(solver, outcome_of(search), self.now)
        self.controller.effects.carry_out(self, self)
        for node in self.nodes.values():
            if said := node.step(self.now):
                self._send(node, said)

    def _send(self, peer, message):
        self.controller.receive(peer, decode(encode(message)), self.now)
        self.controller.effects.carry_out(self, self)

    def commit(self, change, notes):
        self.disk.write(change)
        self.notes += notes

    def consult(self, job):
        self._jobs.append(job)

    def publish(self, name, masks):
        self.nodes[name].agent.receive(masks)

    def reply(self, peer, message):
        if isinstance(peer, _Node):
            peer.agent.receive(decode(encode(message)))
        elif not isinstance(message, Working):
            self._answers[message.id] = message
