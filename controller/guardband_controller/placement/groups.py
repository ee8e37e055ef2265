"""Both ends of a link share a window, and so do all links of a node. Such nodes are a *group*."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from guardband_controller.causes import CalledElsewhere, CannotTune
from guardband_controller.ledger.holdings import Link
from guardband_controller.ledger.ledger import Ledger
from guardband_controller.nodes.endpoints import Node
from guardband_controller.nodes.roster import Roster
from guardband_controller.specs import LinkSpec
from guardband_controller.testbed import NotYet
from guardband_protocol.bands import BandGrid, Window
from guardband_protocol.errors import Infeasible


@dataclass
class Group:
    nodes: list[Node]
    specs: list[LinkSpec] = field(default_factory=list)
    """Those that are asked for."""
    running: list[Link] = field(default_factory=list)
    waiting: list[Link] = field(default_factory=list)

    @property
    def windows(self) -> list[Window]:
        """Where its links are. The one with the most comes first."""
        windows = [link.source.window for link in self.running]
        return sorted(dict.fromkeys(windows), key=windows.count, reverse=True)

    def called_to(self, now: float) -> Window | None:
        summonses = filter(None, (node.called_for(now) for node in self.nodes))
        return next((each.window for each in summonses if not each.scans), None)

    def check_kept(self) -> None:
        """For an order. A link that exists waits instead, as a config may be mended."""
        keepers = {node.keeps: node for node in self.nodes if node.keeps}
        if len(keepers) > 1:
            one, other, *_ = keepers.values()
            raise Infeasible(
                f"Linked nodes share a window, but node {one.name} keeps {one.keeps}, and node "
                f"{other.name} {other.keeps}; give both the same centre, or link other nodes."
            )

    def kept_in(self, grid: BandGrid, now: float) -> Window | None:
        """The window that one of its nodes cannot leave. Raises `NotYet` if one cannot come."""
        kept = next((node.keeps for node in self.nodes if node.keeps), None)
        for node in self.nodes:
            if not node.serves(grid.name) or node.keeps not in (None, kept):
                raise NotYet(CannotTune(node.name, grid.name, node.keeps))
            is_called_away = (to := node.called_for(now)) and to.window.grid is not grid
            if is_called_away or (node.window.grid is not grid and node.has_channels):
                raise NotYet(CannotTune(node.name, grid.name, is_in_use=True))
        return kept


def groups_of(
    specs: Sequence[LinkSpec], roster: Roster, ledger: Ledger | None = None
) -> Iterator[Group]:
    """With a ledger, its links join nodes too."""
    left, asked = list(specs), {spec.name for spec in specs}
    while left:
        group = Group([roster.nodes[left[0].source]])
        for node in group.nodes:  # which grows
            joined = [spec for spec in left if node.name in spec.pair]
            left = [spec for spec in left if node.name not in spec.pair]
            group.specs += joined
            for link in ledger.links_at[node.name] if ledger else ():
                if link.channels and link not in group.running:
                    group.running.append(link)
                    joined.append(link.spec)
                elif not (link.channels or link.name in asked or link in group.waiting):
                    group.waiting.append(link)
            ends = dict.fromkeys(roster.nodes[end] for spec in joined for end in spec.pair)
            group.nodes += [end for end in ends if end not in group.nodes]
        yield group


def await_turn(asker: Hashable, nodes: Iterable[Node], window: Window | None, now: float) -> None:
    """Raises `NotYet` while another has called one of them elsewhere. Or two askers would call a
    node back and forth for ever."""
    for node in nodes:
        to = node.called_for(now)
        if to and not to.scans and to.asker != asker and to.window != window:
            raise NotYet(CalledElsewhere(node.name, to.window))
