"""Flawed radios that send and sense on one air, in one process, with no clock to wait for.

There is no controller, only its judgement of reports. Each node is told its true frequency error.
"""

import numpy as np

from guardband.sim.medium import Medium
from guardband.sim.scenario import IncumbentSpec, Scenario
from guardband_agent.config import SensingConfig
from guardband_agent.datalink.receiving import Receiving
from guardband_agent.frontend.iq_correction import IqCorrector
from guardband_agent.frontend.mixer import Mixer
from guardband_agent.modem import TransmitStream
from guardband_agent.sensing.live.sensor import LiveSensor
from guardband_controller.occupancy.footprints import Footprint
from guardband_protocol.masks import channels_of, guards_of, mask_of
from guardband_protocol.node_messages import Grant, Report
from tests.support.occupancy import occupancy_of


class _Node:
    def __init__(self, scenario, name):
        plan, flaws = scenario.controller.plan, scenario.flaws(name)
        self.half_duplex = flaws.duplex == "half"
        self.error_hz = flaws.frequency_error_hz(plan.center_hz)
        self.corrector, self.up, self.down = IqCorrector(plan), Mixer(plan), Mixer(plan)
        self.up.jump_to(-self.error_hz)
        self.down.jump_to(self.error_hz)
        self.receiving = Receiving(plan, {})
        self.sensor = LiveSensor(plan, SensingConfig())
        self.sensor.correction_hz = self.error_hz
        self.reading = None
        self.was_deaf = False

    def hear(self, iq, now, sending):
        after_gap, self.was_deaf = self.was_deaf, self.half_duplex and bool(sending)
        if self.was_deaf:
            return None
        self.corrector.avoid(sending, self.sensor.links, self.error_hz)
        iq = self.down.shift(self.corrector.push(iq))
        self.sensor.follow(self.corrector, transmitting=sending, is_keyed=bool(sending))
        reading = self.sensor.push(
            iq, now, after_gap=after_gap, quiet_periods=self.receiving.push(iq)
        )
        self.reading = reading or self.reading
        return reading


class Crowd:
    """Links are named "source-destination". `nodes` gives a profile, or a table, for each node."""

    def __init__(self, nodes, center_hz=915e6, snr_db=30, **scenario):
        nodes = {n: {"profile": of} if isinstance(of, str) else of for n, of in nodes.items()}
        controller = {"plan": {"center_hz": center_hz}, "hold_off_s": 0.1}
        script = Scenario(nodes=nodes, controller=controller, loss_db=80 - snr_db, **scenario)
        self.plan = script.controller.plan
        self.nodes = {name: _Node(script, name) for name in nodes}
        self.occupancy, self._window = occupancy_of(script.controller)
        self._medium = Medium(script)
        self._rng = np.random.default_rng(script.seed)
        self._streams, self._channels, self._grants, self._waits = {}, {}, {}, {}
        self._block = 0
        for name in nodes:
            self._medium.attach(name)

    @property
    def now_s(self):
        return self._block * self._medium.block_s

    def tune(self, link, channels, packets_per_s=None):
        """Starts, moves or stops a link. It is saturated, unless `packets_per_s` is given."""
        if link not in self._streams:
            self._streams[link] = TransmitStream(self.plan, self._traffic(packets_per_s), link)
            self._waits[link] = int(self._rng.integers(self._medium.block_samples))
        self._streams[link].retune(channels)
        self._channels[link] = tuple(channels)
        self._grants[link] = Grant(
            link=link, peer="any", channels=tuple(channels), guards=(), mcs="qpsk-1/2"
        )
        for name, node in self.nodes.items():
            ours = [grant for grant in self._grants.values() if grant.link.endswith(f"-{name}")]
            node.receiving.apply([grant for grant in ours if grant.channels])

    def load(self, links, packets_per_s=None):
        """Starts links one after another, so that they do not pause together."""
        busy = set()
        for link, channels in links.items():
            self.tune(link, channels, packets_per_s)
            busy |= self.run(self._rng.uniform(0.01, 0.1))
        return busy

    def add_incumbent(self, **spec):
        self._medium.add_incumbent(IncumbentSpec(start_s=self.now_s, **spec))

    def run(self, seconds):
        """The channels that were on the map at any time."""
        busy = 0
        for _ in range(round(seconds / self._medium.block_s)):
            self._step()
            busy |= self.occupancy.busy
        return set(channels_of(busy))

    def time_to_find(self, channel, patience_s=1.0):
        started_s = self.now_s
        while not self.occupancy.busy >> channel & 1 and self.now_s < started_s + patience_s:
            self._step()
        return self.now_s - started_s

    def warnings(self):
        readings = {name: node.reading for name, node in self.nodes.items()}
        return {name: each.warning for name, each in readings.items() if each and each.warning}

    def _traffic(self, packets_per_s):
        due_s = self.now_s

        def next_packet():
            nonlocal due_s
            if packets_per_s:
                if self.now_s < due_s:
                    return None
                due_s += self._rng.exponential(1 / packets_per_s)
            return self._rng.bytes(200)

        return next_packet

    def _step(self):
        sent, masks, data = {}, dict.fromkeys(self.nodes, 0), 0
        for link, stream in self._streams.items():
            if mask := mask_of((*self._channels[link], *stream.on_air)):
                source = link.split("-")[0]
                masks[source] |= mask
                data |= mask
                block = sent.setdefault(source, np.zeros(self._medium.wanted(source), "c8"))
                wait = self._waits.pop(link, 0)
                if (iq := stream.read(len(block) - wait)) is not None:
                    block[wait:] += iq
        sent = {name: self.nodes[name].up.shift(iq) for name, iq in sent.items()}
        heard = dict(self._medium.mix(self._block, self.now_s, sent))
        self._block += 1
        guards = guards_of(data, self.plan.guard, self.plan.channels)
        carriers_hz = frozenset(
            (self.plan.center_hz + self.nodes[name].error_hz,) * 2 for name in sent
        )
        self.occupancy.set_footprint(Footprint(data, guards, 0, carriers_hz), self.now_s)
        for name, node in self.nodes.items():
            node.sensor.incumbents = self.occupancy.busy
            if reading := node.hear(heard[name], self.now_s, masks[name]):
                report = Report(
                    evidence=reading.evidence,
                    age_s=self.now_s - reading.started_at,
                    lines_hz=reading.lines_hz,
                    without_lines=reading.without_lines,
                )
                self.occupancy.hear(name, report, self._window, self.now_s)
        self.occupancy.expire(self.now_s)
