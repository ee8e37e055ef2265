"""One choice of channels as plain data, so that it can be made elsewhere and checked later."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import or_
from typing import TYPE_CHECKING, NamedTuple

from guardband_controller.assign.algorithms import QUIETEST, Algorithm, exact
from guardband_controller.assign.batch import fit_jointly, jointly, pose_all
from guardband_controller.assign.plugins import Plugin, find_algorithm
from guardband_controller.assign.problem import Problem, check_room, idle_of, spacing, within
from guardband_controller.assign.spans import in_span
from guardband_controller.assign.steps import UNLIMITED, Allowance
from guardband_protocol.errors import GuardbandError, Infeasible
from guardband_protocol.masks import BUSY, FREE, mask_of, runs_of, widen

if TYPE_CHECKING:
    from guardband_controller.assign.past import Past


class Need(NamedTuple):
    band_map: str
    demand: int
    max_fragments: int | None
    apart: tuple[int, ...] = ()
    """The channels, beyond a guard, to keep from each earlier need. No algorithm is told of it."""
    window: range | None = None
    """The only channels that may carry its data. Its guards may lie outside."""
    max_span: int | None = None
    link: str | None = None
    nodes: tuple[str, str] | None = None


class Choice(NamedTuple):
    masks: tuple[int, ...]
    optimal: bool


@dataclass(frozen=True)
class Question:
    algorithm: str
    needs: tuple[Need, ...]
    guard: int
    reuse: bool
    epsilon: float
    past: "Past | None" = field(default=None, compare=False)
    """It changes all the time, so an answer stands whatever it is by then."""
    policy: Plugin | None = field(default=None, compare=False)
    """In a simulation, the function that stands for the algorithm's name."""

    def solve(self, allowance: Allowance = UNLIMITED, steps: int | None = None) -> Choice:
        """`steps` cuts a joint search shorter than usual."""
        if not self._is_joint(allowance):
            masks = self.in_turn(partial(self._solve_one, allowance), allowance)
            return Choice(masks, optimal=False)
        solve, links, need = self._algorithm(), self.pose(self.needs, allowance), self.needs[0]
        if (
            self.algorithm == QUIETEST
            and len(links) == 1
            and (mask := self._quietest(links[0], allowance))
        ):
            return Choice((mask,), optimal=True)
        is_cut = self._is_cut(links[0])
        is_provable = is_cut and solve is exact and len(links) == 1
        if is_provable and (mask := self._cheapest(links[0], allowance)):
            return Choice((mask,), optimal=True)
        batch = jointly(need.band_map, links, solve, steps, allowance)
        masks = tuple(mask_of(each.channels) for each in batch.assignments)
        return Choice(masks, optimal=not batch.new_guards if is_cut else batch.optimal)

    def fits(self, allowance: Allowance) -> bool:
        """Whether `solve` would succeed. It does not look for the best layout."""
        try:
            if self._is_joint(allowance):
                links = self.pose(self.needs, allowance)
                if len(links) == 1 and self.needs[0].max_span:
                    return bool(self.solve(allowance))
                return fit_jointly(self.needs[0].band_map, links, self._algorithm(), allowance)
            allowance.spend(sum(8 + len(need.band_map) // 128 for need in self.needs))
            room = reduce(or_, self._usable()).bit_count()
            return sum(need.demand for need in self.needs) <= room and bool(self.solve(allowance))
        except Infeasible:
            return False

    def check_room(self) -> None:
        """Raises `Infeasible` if some need cannot be met even by itself."""
        for need in self.needs:
            check_room(*self.pose((need,), UNLIMITED))

    def stands(self, outcome: Choice | GuardbandError, asked: "Question") -> bool:
        """Whether the outcome of an earlier question holds, though the band may have changed."""
        if not isinstance(outcome, Choice | Infeasible):
            return True
        # A refusal stands while no channel has come free.
        needed = outcome.masks if isinstance(outcome, Choice) else self._usable()
        usable = self._usable() if isinstance(outcome, Choice) else asked._usable()
        return self._without_maps() == asked._without_maps() and not any(
            mask & ~among for mask, among in zip(needed, usable, strict=True)
        )

    def in_turn(
        self, place: Callable[[Need], int], allowance: Allowance = UNLIMITED
    ) -> tuple[int, ...]:
        """Has each need placed, with those before it on its map."""
        masks: list[int] = []
        for need in self.needs:
            by_distance: dict[int, int] = defaultdict(int)
            for earlier, apart in zip(masks, need.apart or [0] * len(masks), strict=True):
                by_distance[apart] |= earlier
            cells = bytearray(need.band_map, "ascii")
            for apart, earlier in by_distance.items():
                allowance.spend(4 + len(masks) // 4 + (earlier ^ earlier << 1).bit_count())
                for run in runs_of(widen(earlier, apart, len(cells))):
                    cells[run.start : run.stop] = BUSY.encode() * len(run)
            masks.append(place(need._replace(band_map=cells.decode())))
        return tuple(masks)

    def pose(self, needs: tuple[Need, ...], allowance: Allowance) -> list[Problem]:
        """Needs that share one map and one window."""
        maps, demands, limits, *_ = zip(*needs, strict=True)
        blocks = maps[0].count(BUSY + FREE)
        allowance.spend(20 + len(maps[0]) // 40 + blocks // 2 + 5 * len(needs))
        links = pose_all(maps[0], demands, self.guard, limits, self.reuse)
        for link, need in zip(links, needs, strict=True):
            link.link, link.nodes, link._past = need.link, need.nodes, self.past
        window = needs[0].window
        return links if window is None else [within(link, window) for link in links]

    def _algorithm(self) -> Algorithm:
        solve, span = (
            find_algorithm(self.policy or self.algorithm, self.epsilon),
            self.needs[0].max_span,
        )
        return partial(in_span, solve, span) if span else solve

    def _is_cut(self, link: Problem) -> bool:
        """Whether its window ends inside a block, where a link would pay for a guard."""
        if self.needs[0].window is None or sum(map(len, link.blocks)) <= link.demand:
            return False  # or there is no choice
        usable = idle_of(self.needs[0].band_map, spacing(self.guard, self.reuse))
        return bool((usable << 1 >> link.blocks[0].start | usable >> link.blocks[-1].stop) & 1)

    def _cheapest(self, link: Problem, allowance: Allowance) -> int:
        """0 if there is no room, or the window is too large for a proof."""
        from guardband_controller.assign import cheapest  # numpy is slow to import

        if cheapest.table_cells(link) > cheapest.MAX_TABLE_CELLS:
            return 0
        idle = idle_of(self.needs[0].band_map, self.guard)
        return cheapest.cheapest(link, idle, allowance=allowance).mask

    def _quietest(self, link: Problem, allowance: Allowance) -> int:
        """0 if no incumbent has ever come, or the problem is too large."""
        from guardband_controller.assign import cheapest

        check_room(link)
        past, is_small = self.past, cheapest.table_cells(link) <= cheapest.MAX_TABLE_CELLS
        if not (past and is_small and past.arrivals_per_s.any()):
            return 0
        return cheapest.quietest(link, idle_of(self.needs[0].band_map, self.guard), past, allowance)

    def _is_joint(self, allowance: Allowance) -> bool:
        allowance.spend(1 + len(self.needs) ** 2 // 64)
        first = self.needs[0]
        return all(
            (need.band_map, need.window) == (first.band_map, first.window) and not any(need.apart)
            for need in self.needs
        )

    def _solve_one(self, allowance: Allowance, need: Need) -> int:
        return replace(self, needs=(need._replace(apart=()),)).solve(allowance).masks[0]

    def _usable(self) -> list[int]:
        gap = spacing(self.guard, self.reuse)
        return [
            idle_of(need.band_map, gap) & (-1 if need.window is None else mask_of(need.window))
            for need in self.needs
        ]

    def _without_maps(self) -> "Question":
        return replace(self, needs=tuple(need._replace(band_map="") for need in self.needs))
