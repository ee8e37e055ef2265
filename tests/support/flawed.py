"""Three loaded links on an empty band, through real processes, on radios with their flaws."""

from dataclasses import dataclass

from guardband.sim.levels import NOISE_DB
from guardband.sim.profiles import find_profile
from guardband.sim.scenario import Scenario
from tests.support.antennas import play_refereed

MIXED = {"a": "b210", "b": "pluto", "c": "hackrf", "d": "lime", "e": "bladerf", "f": "rtlsdr"}
SNR_DB = 30
_DRAIN_S = 0.5


def rack_of(profile, center_hz):
    """The nodes and links for a profile, in the roles that its radio can take."""
    links = [("a", "b", 10), ("b", "a", 10), ("c", "d", 12)]
    if profile == "mixed":
        names = [name for name, each in MIXED.items() if each != "rtlsdr" or center_hz < 1.7e9]
        return {name: {"profile": MIXED[name]} for name in names}, links
    duplex = find_profile(profile).flaws.duplex
    if duplex is None:
        return {name: {"profile": profile} for name in "abcd"}, links
    source = {"profile": "pluto" if duplex == "receive-only" else profile}
    listener = {"profile": profile, "duplex": "receive-only"}
    nodes = {"a": source, "b": listener, "c": source, "d": listener}
    return nodes, [("a", "b", 10), ("c", "b", 10), ("c", "d", 12)]


def three_links(profile, center_hz=915e6, seed=1, seconds=20, each_node=None, **controller):
    """`each_node` gives more keys for a node's table, from its name and the flaws that it has."""
    nodes, links = rack_of(profile, center_hz)
    fields = {
        "seed": seed,
        "seconds": seconds + _DRAIN_S,
        "loss_db": -NOISE_DB - SNR_DB,
        "controller": {"plan": {"center_hz": center_hz}, **controller},
        "actions": [
            {"request": {"source": source, "destination": destination, "channels": channels}}
            for source, destination, channels in links
        ]
        # So that no packet is still on its way when they are counted.
        + [{"at_s": seconds, "block": "0-49"}],
    }
    plain = Scenario(**fields, nodes=nodes)
    if each_node is None:
        return plain
    changed = {name: node | each_node(name, plain.flaws(name)) for name, node in nodes.items()}
    return Scenario(**fields, nodes=changed)


@dataclass
class Verdict:
    refusals: int
    moves: int
    ghosts: set
    """The channels that were busy on the map at any time."""
    delivered: float
    """The share of its packets that the worst link delivered."""
    fouls: list
    worst_error_subcarriers: float
    """Between any two nodes, at any time after the last link was granted."""
    warnings: list
    events: list

    @property
    def is_clean(self):
        return not (self.refusals or self.moves or self.ghosts or self.fouls) and (
            self.delivered >= 0.99
        )


class _Watch:
    """Looks at the status all through a run."""

    def __init__(self, scenario):
        self.scenario, self.ghosts, self.worst_hz = scenario, set(), 0.0

    def __call__(self, status, at_s):
        if status.blocked:
            return
        self.ghosts |= {channel for channel, cell in enumerate(status.map) if cell == "#"}
        if len(status.links) < len(self.scenario.actions) - 1:
            return
        center_hz = status.plan.center_hz
        left_hz = [
            self.scenario.flaws(node.name).frequency_error_hz(center_hz, at_s)
            - (node.frequency_error_hz or 0)
            for node in status.nodes
        ]
        self.worst_hz = max(self.worst_hz, max(left_hz) - min(left_hz))


def judge(scenario):
    watch = _Watch(scenario)
    outcome, referee = play_refereed(scenario, watch=watch)
    assert referee.lobes
    kinds = [event.kind for event in outcome.events]
    kinds = kinds[: kinds.index("blocked")]
    shares = [link.packets_received / max(link.packets_sent, 1) for link in outcome.status.links]
    return Verdict(
        refusals=kinds.count("refused"),
        moves=kinds.count("moved") + kinds.count("suspended"),
        ghosts=watch.ghosts,
        delivered=min(shares, default=0),
        fouls=referee.fouls,
        worst_error_subcarriers=watch.worst_hz / scenario.controller.plan.spacing_hz,
        warnings=[
            f"{event.subject}: {event.reason}"
            for event in outcome.events
            if event.kind in ("warned", "unheard")
        ],
        events=outcome.events,
    )
