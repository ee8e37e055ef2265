"""Which bands an order may have, and taking the first that has room for it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from math import inf
from typing import TypeVar

from guardband_controller.band import Band
from guardband_controller.bands import Bands
from guardband_controller.effects import Caller
from guardband_controller.nodes.endpoints import Node
from guardband_controller.nodes.roster import Roster
from guardband_controller.orders.drafts import TooWide
from guardband_controller.orders.rasters import NotInBand
from guardband_controller.orders.rights import Rights, TooManyChannels
from guardband_controller.specs import Spec
from guardband_controller.testbed import Testbed
from guardband_protocol.errors import BadInput, GuardbandError, Infeasible
from guardband_protocol.operator_messages import Demand
from guardband_protocol.sharing_messages import Wish

T = TypeVar("T")
R = TypeVar("R")


@dataclass
class Reach:
    testbed: Testbed
    roster: Roster
    bands: Bands
    rights: Rights

    def allowed(self, caller: Caller, named: str | None) -> list[Band]:
        """The band that is named, or else all that the caller may use."""
        bands = list(self.bands) if named is None else [self.bands.named(named)]
        if not (allowed := [band for band in bands if self.rights.may_use(caller, band.grid.name)]):
            self.rights.check_band(caller, bands[0].grid.name)
        return allowed

    def for_links(
        self, demands: Sequence[Demand], wish: Wish, caller: Caller, named: str | None
    ) -> list[Band]:
        """Those that all its nodes serve, and are free for."""
        bands = self.allowed(caller, named)
        if not self.testbed.config.bands:
            return bands
        names = dict.fromkeys(end for each in demands for end in (each.source, each.destination))
        nodes = list(filter(None, map(self.roster.nodes.get, names)))
        if not (served := [b for b in bands if all(node.serves(b.grid.name) for node in nodes)]):
            raise self._unserved(nodes, bands)
        for demand in demands:
            self._check_windows(
                self.roster.nodes.get(demand.source), self.roster.nodes.get(demand.destination)
            )
        start = max(wish.at or 0, self.testbed.time_of_day)
        end = wish.until or start + (wish.for_s or self.rights.limits(caller).duration or inf)
        for node in nodes:
            for other in self._commitments(node, start, end):
                if not (served := [band for band in served if band.grid.name == other.band]):
                    raise Infeasible(
                        f"Node {node.name} is needed for {other.title} in the band {other.band}, "
                        "and has one radio; release that, or ask for that band or another time."
                    )
        return served

    def _commitments(self, node: Node, start: float, end: float) -> Iterable[Spec]:
        """One link or booking of each band that needs the node in that time."""
        for band in self.bands if len(self.bands) > 1 else ():
            specs: list[Spec] = [link.spec for link in band.ledger.links_at[node.name]]
            if band.calendar.needs(node.name):
                specs += [each.spec for each in band.calendar.during(start, end)]
            yield from [s for s in specs if s.end > start and node.name in (s.pair or ())][:1]

    def _check_windows(self, one: Node | None, other: Node | None) -> None:
        if one and other and one.keeps and other.keeps and one.keeps != other.keeps:
            raise BadInput(
                f"Node {one.name} keeps the window {one.keeps}, and node {other.name} "
                f"{other.keeps}; give both the same centre."
            )

    def _unserved(self, nodes: list[Node], bands: list[Band]) -> BadInput:
        grids = self.testbed.grids
        limited = [node for node in nodes if not all(map(node.serves, grids))][:4]
        serves = ", and ".join(
            f"{n.name} serves {' and '.join(filter(n.serves, grids))}" for n in limited
        )
        if any(all(node.serves(name) for node in nodes) for name in grids):
            lack = f"The band {' or '.join(band.grid.name for band in bands)} is out of reach"
        else:
            lack = "The nodes have no band in common"
        return BadInput(
            f"{lack}: {serves}; choose other nodes, or change bands in an agent's config."
        )


def first_with_room(choices: Sequence[T], attempt: Callable[[T], R], name: Callable[[T], str]) -> R:
    """If none has, the refusal gives the cause for each that is large enough."""
    errors: list[tuple[T, GuardbandError]] = []
    for choice in choices:
        try:
            return attempt(choice)
        except (Infeasible, TooWide, TooManyChannels, NotInBand) as error:
            errors.append((choice, error))
    full = [(choice, error) for choice, error in errors if isinstance(error, Infeasible)]
    if full and len(choices) > 1:
        raise Infeasible(" ".join(f"In {name(choice)}: {error}" for choice, error in full[:3]))
    gravest = Infeasible, TooManyChannels, TooWide, NotInBand
    raise next(error for kind in gravest for _, error in errors if isinstance(error, kind))
