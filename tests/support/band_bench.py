"""The state machines in a lab with bands. Radios hear the incumbents by their frequencies."""

from guardband_agent.control.core import Agent, RadioNews, Reading, Scanned
from guardband_protocol.operator_messages import Demand
from guardband_protocol.sharing_messages import Book, Keep, Reserve
from tests.support.bench import WORKING, Bench, BenchNode

LAB = {
    "cbrs": {"range": "3400M:3500M", "sample_rate_hz": "10M"},
    "ism": {"range": "902M:928M"},
}
ISM = {"ism": LAB["ism"]}
_LISTENING_S, _SCAN_S, _SCAN_VALID_S = 0.2, 1.0, 15
_PATIENCE_S = 20


class BandNode(BenchNode):
    def __init__(self, name, instance, quick=True, bands=(), plan=None):
        super().__init__(name, instance, 0)
        self.agent = Agent(name, instance, plan, tuple(bands))
        self.radio = WORKING.model_copy(update={"retunes": quick})
        self.terms, self.tuned_at, self.scans = None, 0, {}
        self.windows = []
        """The centres that it has been tuned to, in turn."""


class BandBench(Bench):
    epoch_s = 1_800_000_000

    def __init__(self, names="abcd", bands=ISM, nodes=None, incumbents=(), **config):
        self.incumbents, self._options = list(incumbents), nodes or {}
        """Each is its lowest and highest frequency in MHz, and may name who alone hears it."""
        super().__init__(names, plan={}, bands=bands, **config)

    def add(self, name, key=None, **options):
        node = BandNode(name, next(self._tokens), **options or self._options.get(name, {}))
        self.nodes[key or name] = node
        return node

    def news_of(self, node):
        if not (terms := node.agent.terms):
            return RadioNews(node.radio, node.applied)
        if terms is not node.terms and (node.terms and (node.terms.plan, node.terms.scan)) != (
            terms.plan,
            terms.scan,
        ):
            node.tuned_at = self.now
            node.windows += [] if terms.scan else [terms.plan.center_hz]
        node.terms, reading, grid = terms, None, terms.bands[0]
        if terms.scan and self.now >= node.tuned_at + _SCAN_S:
            evidence = self._evidence(node, grid.plan, grid.channels, "+")
            node.scans[grid.name] = Scanned(grid.name, 0, evidence, b"", self.now - _SCAN_S)
        elif not terms.scan and self.now >= node.tuned_at + _LISTENING_S:
            evidence = self._evidence(node, terms.plan, terms.plan.channels, "#")
            reading = Reading(evidence, b"", self.now - _LISTENING_S, self.now + 1)
        scan = tuple(s for s in node.scans.values() if self.now < s.started_at + _SCAN_VALID_S)
        return RadioNews(node.radio, node.applied, reading, scan=scan)

    def _evidence(self, node, plan, count, grade):
        cells, origin_hz = ["."] * count, plan.edges_hz(range(1))[0]
        for low, high, *heard_by in self.incumbents:
            first, stop = (round((mhz * 1e6 - origin_hz) / plan.channel_hz) for mhz in (low, high))
            for channel in range(max(first, 0), min(stop, count)):
                cells[channel] = grade if node.name in (heard_by or [node.name]) else cells[channel]
        return "".join(cells)

    def order(self, kind, **fields):
        """Repeats it, as a client does."""
        order, started = kind(**{"id": next(self._tokens)} | fields), self.now
        while order.id not in self.answers:
            assert self.now < started + _PATIENCE_S, self.story()
            self.send("operator", order)
            self.run(0.2 * (order.id not in self.answers))
        self.waited_s, answer = self.now - started, self.answers.pop(order.id)
        if answer.type == "refusal":
            raise answer.error()
        return answer

    def request(self, pair, channels=None, *, name=None, rate=None, max_fragments=None, **terms):
        size = {"channels": channels, "rate": rate, "max_fragments": max_fragments}
        demand = Demand(source=pair[0], destination=pair[1], name=name, **size)
        return self.order(Book, demands=[demand], **terms).links[0]

    def reserve(self, width, **terms):
        return self.order(Reserve, width=width, **terms).reservations[0]

    def keep(self, holder, last=None):
        """One heartbeat of a `guardband run`, which confirms the answer before."""
        confirms = {"session": last.session, "applied": last.epoch} if last else {}
        self.send("operator", keep := Keep(id=next(self._tokens), holder=holder, **confirms))
        return self.answers.pop(keep.id)

    def status(self):
        return self.controller.status()

    def band(self, name="ism"):
        return next(band for band in self.status().bands if band.name == name)

    def node(self, name):
        return next(node for node in self.status().nodes if node.name == name)

    def reservation(self, name):
        return next(each for each in self.status().reservations if each.name == name)

    def on_air_hz(self, name):
        """By link, the edges of what that node's lease lets it send, by its own plan."""
        node = self.nodes[name]
        runs = {link: range(at[0], at[-1] + 1) for link, at in node.sends(self.now).items()}
        return {
            link: tuple(map(round, node.agent.terms.plan.edges_hz(r))) for link, r in runs.items()
        }

    def story(self, *kinds):
        return [
            f"{n.subject} {n.kind}: {n.reason}" for n in self.notes if n.kind in kinds or not kinds
        ]

    @property
    def today(self):
        return self.now + self.epoch_s
