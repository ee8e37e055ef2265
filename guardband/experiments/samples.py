"""An air of samples: each agent's real sample path, on the `Medium`, a block at a time."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import cast

import numpy as np

from guardband.experiments.engine import agent_of
from guardband.sim.medium import Medium, Tap
from guardband.sim.scenario import Scenario
from guardband_agent.datalink.traffic import Port
from guardband_agent.dsp.samples import Iq
from guardband_agent.radios.base import IqRadio, MaskUpdate, Permit, RadioSetup, Samples
from guardband_agent.station import Station
from guardband_protocol.bands import BandGrid
from guardband_protocol.codec import FromNode, ToNode
from guardband_protocol.errors import GuardbandError
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import RATED_PACKET_BYTES


class _Radio(IqRadio):
    receives = True

    def __init__(self, setup: RadioSetup) -> None:
        self.heard: Iq | None = None
        self.written: list[Iq] = []
        self.wanted = 0
        self._node = node = cast(SampleNode, setup.options)
        self._medium = node.medium
        self._medium.attach(setup.node, setup.plan if setup.bands else None)
        self.transmits = self._medium.scenario.flaws(setup.node).duplex != "receive-only"
        node.radio, self.retunes = self, node.retunes

    def retune(self, center_hz: float) -> None:
        assert not self.written
        self._medium.tune(self._node.name, center_hz)
        self.heard = None

    def receive(self, timeout_s: float) -> Samples | None:
        heard, self.heard = self.heard, None
        return None if heard is None else Samples(heard)

    def room(self) -> int:
        return self.wanted - self.queued()

    def transmit(self, iq: Iq, until: float) -> None:
        self.written.append(iq.copy())

    def queued(self) -> int:
        return sum(map(len, self.written))

    def end_burst(self) -> None:
        """It sends only what is written."""

    def close(self) -> None:
        if self._node.radio is self:
            self._node.radio = None
            self._medium.detach(self._node.name)


class SampleNode:
    def __init__(self, name: str, medium: Medium, ports: Mapping[str, Port]) -> None:
        self.name, self.medium, self.retunes = name, medium, True
        self.agent = agent_of(medium.scenario, name)
        self.radio: _Radio | None = None
        self._behaviour, self._now = medium.scenario.nodes[name].behaviour(), 0.0
        setup = self._setup(medium.scenario.controller.plan)
        self.station = Station(_Radio, setup, self._behaviour, ports, lambda: self._now)

    def hear(self, message: ToNode, now: float) -> None:
        self.agent.receive(message)

    def step(self, now: float) -> FromNode | None:
        agent, station, self._now = self.agent, self.station, now
        if terms := agent.terms:
            station.tune(self._setup(terms.plan, terms.bands), scans=terms.scan)
            permits = tuple(Permit(each, agent.leases.until(each)) for each in agent.masks.transmit)
            update = MaskUpdate(agent.masks.epoch, permits, agent.masks.receive)
            station.step(update, agent.guidance, agent.sensing)
            if fault := station.news.state.fault:
                raise GuardbandError(f"The radio of node {self.name} has failed: {fault}")
        return agent.speak(station.news, now)

    def _setup(self, plan: BandPlan, bands: tuple[BandGrid, ...] = ()) -> RadioSetup:
        return RadioSetup(self.name, "", plan, self, self._behaviour.sensing, bands)


class SampleAir:
    tick_s = 0.0

    def __init__(
        self,
        scenario: Scenario,
        tap: Tap | None = None,
        ports: Mapping[str, Mapping[str, Port]] | None = None,
    ) -> None:
        """`ports` are each node's traffic, by its peer. Without one it sends the pattern."""
        self.medium = medium = Medium(scenario, tap)
        self.nodes = {
            name: SampleNode(name, medium, (ports or {}).get(name, {})) for name in scenario.nodes
        }
        self._counted: dict[str, int] = {}
        self._packets = defaultdict[str, int](int)

    def advance(self, now: float, until: float) -> float:
        sent = {}
        for name, node in self.nodes.items():
            if node.radio and node.radio.written:
                sent[name], node.radio.written = np.concatenate(node.radio.written), []
        for name, iq in self.medium.mix(self.medium.block, now, sent):
            if radio := self.nodes[name].radio:
                radio.heard, radio.wanted = self.heard_by(name, iq), self.medium.wanted(name)
        self._count_packets()
        return now + self.medium.block_s

    def heard_by(self, name: str, iq: Iq) -> Iq:
        """A place to add flaws that the medium does not have."""
        return iq

    def awake(self, now: float) -> Iterable[SampleNode]:
        return self.nodes.values()

    def delivered_bits(self, link: str, now: float) -> float:
        return 8.0 * RATED_PACKET_BYTES * self._packets.get(link, 0)

    def forget(self, link: str) -> None:
        self._packets.pop(link, None)

    def _count_packets(self) -> None:
        """A destination's counter starts anew when its radio is reopened."""
        before, self._counted = self._counted, {}
        for node in self.nodes.values():
            received = {grant.link for grant in node.agent.masks.receive}
            for each in (each for each in node.station.news.counters if each.link in received):
                self._counted[each.link] = each.packets
                self._packets[each.link] += max(
                    0, each.packets - before.get(each.link, each.packets)
                )
