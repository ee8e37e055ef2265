"""A bench whose nodes have crystals, and hear each other by arithmetic and not from samples."""

import itertools

from guardband_agent.control.core import Heard, RadioNews, Reading
from guardband_protocol.calibration import Crystal
from guardband_protocol.masks import fragments_of
from guardband_protocol.operator_messages import Working
from tests.support.bench import WORKING, Bench

_MODEM_REACH_HZ = 15e3
_SOUNDING_S = 0.15


class TuningBench(Bench):
    """`errors` has each node's true error in Hz. Each step checks the promise in true terms."""

    def __init__(self, errors, tolerances=None, **config):
        self.errors, self.drifts, self.deaf = {}, {}, set()
        self.soundings = {}
        self.fouls = []
        self._openings = itertools.count()
        super().__init__(names="", **{"plan": {"channels": 40}} | config)
        for name, error_hz in errors.items():
            self.plug(name, error_hz, (tolerances or {}).get(name))
        self.run(1)

    def plug(self, name, error_hz, tolerance_ppm=None, *, correctable=True, **radio):
        """Adds a node, or opens another radio on one."""
        node = self.nodes.get(name) or self.add(name)
        crystal = Crystal(id=f"c{next(self._openings)}", tolerance_ppm=tolerance_ppm)
        node.radio = WORKING.model_copy(
            update={"crystal": (correctable and crystal) or None} | radio
        )
        node.heard, self.errors[name] = {}, error_hz

    def correction_hz(self, name):
        node = self.nodes[name]
        guidance, crystal = node.agent.guidance, node.radio.crystal
        is_ours = guidance and crystal and guidance.crystal == crystal.id
        return guidance.correction.hz if is_ours else 0

    def residual_hz(self, name):
        return self.errors[name] - self.correction_hz(name)

    def spread_hz(self, names=None):
        residuals = [self.residual_hz(name) for name in names or self.nodes]
        return max(residuals) - min(residuals)

    def node(self, name):
        return next(node for node in self.controller.status().nodes if node.name == name)

    def story(self, kind):
        return [note for note in self.notes if note.kind == kind]

    def order(self, kind, **fields):
        """Repeats the order as a client does."""
        fields = {"id": next(self._tokens)} | fields
        self.waited_s = 0
        while (answer := super().order(kind, **fields)) is None and self.waited_s < 15:
            self.waited_s += 0.5
        assert answer is not None and not isinstance(answer, Working)
        return answer

    def news_of(self, node):
        self.errors[node.name] += self.drifts.get(node.name, 0) * 0.05
        done = [
            link
            for link, (name, since) in self.soundings.items()
            if name == node.name and self.now > since + _SOUNDING_S
        ]
        self._listen(node)
        self._referee()
        return RadioNews(
            node.radio,
            node.applied,
            Reading(node.evidence, b"", self.now, self.now + 1),
            correction_hz=self.correction_hz(node.name),
            heard=tuple(each for each in node.heard.values() if each.at > self.now - 2),
            sounded=done[-1] if done else None,
        )

    def _listen(self, node):
        guidance, plan = node.agent.guidance, self.config.plan
        reach = {grant.link: _MODEM_REACH_HZ for grant in node.agent.masks.receive}
        for beacon in guidance.beacons if guidance else ():
            reach[beacon.link] = max(_MODEM_REACH_HZ, beacon.reach_hz)
        for source in self.nodes.values():
            for link, channels in source.sends(self.now).items():
                if link.startswith("sounding"):
                    self.soundings.setdefault(link, (source.name, self.now))
                off_hz = self.residual_hz(source.name) - self.residual_hz(node.name)
                audible = frozenset((source.name, node.name)) not in self.deaf
                if audible and abs(off_hz) <= reach.get(link, -1):
                    low_hz, high_hz = plan.edges_hz(range(channels[0], channels[-1] + 1))
                    scale = (low_hz + high_hz) / 2 / plan.center_hz
                    raw_hz = (self.errors[source.name] - self.errors[node.name]) * scale
                    raw_hz -= self.correction_hz(source.name)
                    self.hear(node, source, Heard(link, raw_hz, 25.0, self.now))

    def hear(self, node, source, heard):
        node.heard[heard.link] = heard

    def _referee(self):
        plan = self.config.plan
        lobes = sorted(
            (*(edge + self.residual_hz(name) for edge in plan.edges_hz(run)), name)
            for name, node in self.nodes.items()
            for channels in node.sends(self.now).values()
            for run in fragments_of(channels)
        )
        for lower, upper in itertools.pairwise(lobes):
            if upper[0] - lower[1] < 0.75 * plan.channel_hz:
                self.fouls.append((self.now, lower, upper))
