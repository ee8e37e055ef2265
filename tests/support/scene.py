"""The simulated air, links and a sensor in one process, with no clock to wait for."""

from guardband.sim.medium import Medium
from guardband.sim.scenario import Scenario
from guardband_agent.config import SensingConfig
from guardband_agent.datalink.receiving import Receiving
from guardband_agent.modem import TransmitStream
from guardband_agent.sensing.live.sensor import LiveSensor
from guardband_protocol.node_messages import Grant


class Scene:
    """A node called "ear" listens. `links` holds the channels that other nodes transmit on,
    and those named in `received` end at the ear."""

    def __init__(self, links=None, sensing=None, received="", **scenario):
        links = links or {}
        nodes = {name: {} for name in ["ear", *links]} | scenario.pop("nodes", {})
        script = Scenario(nodes=nodes, **scenario)
        self.plan = script.controller.plan
        self._medium = Medium(script)
        self._sensor = LiveSensor(self.plan, SensingConfig(**sensing or {}))
        self._receiving = Receiving(self.plan, {})
        self._receiving.apply(
            [Grant(link=n, peer=n, channels=links[n], guards=(), mcs="qpsk") for n in received]
        )
        self._block = 0
        self._streams = {}
        for name in nodes:
            self._medium.attach(name)
        for name, channels in links.items():
            self._streams[name] = TransmitStream(self.plan, lambda: bytes(200), name)
            self._streams[name].retune(channels)

    def blocks(self, seconds):
        medium = self._medium
        for _ in range(round(seconds / medium.block_s)):
            sent = {name: each.read(medium.wanted(name)) for name, each in self._streams.items()}
            heard = medium.mix(self._block, self._block * medium.block_s, sent)
            yield next(iq for name, iq in heard if name == "ear")
            self._block += 1

    def advance(self, link, seconds):
        """So that it does not pause together with the others."""
        self._streams[link].read(round(seconds * self.plan.sample_rate_hz))

    def evidence(self, seconds, front_end=lambda iq: iq):
        return [reading.evidence for reading in self.readings(seconds, front_end)]

    def readings(self, seconds, front_end):
        readings = (
            self._sensor.push(iq, 0, quiet_periods=self._receiving.push(iq))
            for iq in map(front_end, self.blocks(seconds))
        )
        return [reading for reading in readings if reading]
