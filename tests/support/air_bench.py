"""The engine on an air of samples, with an operator's conveniences."""

from contextlib import contextmanager

from guardband.experiments.engine import ASK_AGAIN_S, Engine
from guardband.experiments.samples import SampleAir
from guardband.sim.levels import NOISE_DB
from guardband.sim.scenario import Scenario
from guardband_protocol.codec import decode, encode
from guardband_protocol.operator_messages import Demand
from guardband_protocol.refusal import Refusal
from guardband_protocol.sharing_messages import Book
from tests.faults.processes import Disk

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


class AirBench(Engine):
    def __init__(self, scenario, tap=None, ports=None, slow=()):
        """The `slow` nodes have no quick retune, as a released plugin has none."""
        air = SampleAir(scenario, tap, ports)
        self.medium, self.nodes, air.heard_by = air.medium, air.nodes, self._hear
        self.disk, self.notes = Disk(), []
        for name in slow:
            self.nodes[name].retunes = False
        super().__init__(scenario, air)
        self.run(0.5)

    def restart(self):
        self.start_controller(self.disk.state, self.now)

    def run(self, seconds):
        for _ in range(round(seconds / self.medium.block_s)):
            self.step()

    def run_until(self, condition, timeout_s=_PATIENCE_S):
        """Returns how long that took."""
        started = self.now
        while not condition():
            assert self.now < started + timeout_s, self.story()
            self.step()
        return self.now - started

    def order(self, kind, **fields):
        order, started = kind(id=self.new_token(), **fields), self.now
        while order.id not in self.answers:
            assert self.now < started + _PATIENCE_S, self.story()
            self.ask(order)
            self.run(ASK_AGAIN_S)
        if isinstance(answer := self.answers.pop(order.id), Refusal):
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

    def commit(self, change, notes):
        self.disk.write(change)
        self.notes += notes

    # Here all messages go through the codec.

    def _send(self, peer, message):
        super()._send(peer, decode(encode(message)))

    def reply(self, peer, message):
        super().reply(peer, decode(encode(message)))
