"""Repacking running links: to win back guards and long blocks, or to let new links in.

A link that is to move finishes its frame and falls silent, with a claim on its new channels. It
goes on there as soon as they are clear. Its packets wait meanwhile, and as all fall silent before
any goes on, links can trade places on a full band. Each stays in its window.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import or_
from typing import NamedTuple

from guardband_controller.assign.batch import MAX_BATCH_LINKS
from guardband_controller.assign.problem import spacing
from guardband_controller.assign.questions import Need, Question
from guardband_controller.assign.repacking import Layout, fewest_moves
from guardband_controller.assign.steps import UNLIMITED, Allowance, Steps
from guardband_controller.budget.model import Budget
from guardband_controller.budget.vetting import Newcomer, vet
from guardband_controller.causes import Cause, Reason, RoomNeeded
from guardband_controller.ledger.holdings import Allocation, Link, is_settled
from guardband_controller.ledger.life import Move
from guardband_controller.ledger.overlaps import Overlaps
from guardband_controller.placement.availability import Availability, PreemptionScope, unshared
from guardband_controller.placement.budgets import Budgets
from guardband_controller.placement.chooser import Chooser
from guardband_controller.specs import Spec
from guardband_controller.testbed import NotYet
from guardband_protocol.errors import GuardbandError, Infeasible
from guardband_protocol.masks import map_of, runs_of, widen

# About a third of a second in all, after the first layout.
_STEPS, _STEPS_OF_AN_ATTEMPT, _STEPS_OF_A_LINK = 600_000, 1500, 100
_STEPS_OF_A_BUDGET = 2000


class Packing(NamedTuple):
    guards: int
    longest_block: int


class Repacking(NamedTuple):
    moves: list[tuple[str, int, int]]
    """Each link's name, and its channels before and after."""
    before: Packing
    after: Packing
    newcomers: Layout


@dataclass(frozen=True)
class RepackingSearch:
    question: Question
    """A need for each link that may move, and then for each newcomer. Their maps are not set."""
    names: tuple[str, ...]
    held: Layout
    fixed: int
    """All that stays."""
    band_size: int
    budget: Budget | None
    newcomers: tuple[Newcomer, ...]
    """One for each need, if there is a budget."""

    def solve(self, allowance: Allowance = UNLIMITED) -> Repacking:
        layout = self._layout(allowance)
        places = zip(self.names, self.held, layout, strict=False)
        moves = [(name, before, after) for name, before, after in places if after != before]
        packings = self._packing(self.held), self._packing(layout)
        return Repacking(moves, *packings, layout[len(self.held) :])

    def stands(self, outcome: Repacking | GuardbandError, asked: "RepackingSearch") -> bool:
        """Others may have come and gone, so long as its own links can still go where it says."""
        if isinstance(outcome, GuardbandError):
            return True
        staying = dict(zip(self.names, self.held, strict=True))
        if any(staying.pop(name, 0) != before for name, before, _ in outcome.moves):
            return False
        new = reduce(or_, (*outcome.newcomers, *(after for _, _, after in outcome.moves)), 0)
        near = self._widen(new, spacing(self.question.guard, self.question.reuse))
        return not near & reduce(or_, staying.values(), self.fixed)

    def _layout(self, allowance: Allowance) -> Layout:
        """With newcomers, any layout that holds them, or else the one that stands.

        Without, one as good as a fresh joint assignment, in guards and in the longest block.
        """
        needs, held, steps = self.question.needs, self.held, Steps(_STEPS)
        if not (needs and (fresh := self._place(range(len(held)), allowance))):
            return held
        place = partial(self._place, allowance=allowance, steps=steps)
        if len(needs) > len(held):
            return fewest_moves(held, fresh, place, self._snuggest_first(allowance))
        before, goal = self._packing(held), self._packing(fresh)

        def attempt(moving: Sequence[int]) -> Layout | None:
            found = place(moving)
            guards, longest = self._packing(found) if found else before
            return found if guards <= goal.guards and longest >= goal.longest_block else None

        if (goal.guards, -goal.longest_block) >= (before.guards, -before.longest_block):
            return held
        return fewest_moves(held, fresh, attempt, self._snuggest_first(allowance))

    def _packing(self, layout: Layout) -> Packing:
        data, guard = reduce(or_, layout, 0), self.question.guard
        guards = self._widen(data, guard) & ~data & ~self._widen(self.fixed, guard)
        closed = self._widen(data | self.fixed, spacing(guard, self.question.reuse))
        blocks = runs_of(~closed & (1 << self.band_size) - 1)
        return Packing(guards.bit_count(), max(map(len, blocks), default=0))

    def _place(
        self, moving: Sequence[int], allowance: Allowance, steps: Steps | None = None
    ) -> Layout | None:
        """Those links and the newcomers, around the rest. With `steps`, by a short search."""
        numbers = [*moving, *range(len(self.held), len(self.question.needs))]
        masks = dict(enumerate(self.held))
        if not numbers:
            return self.held
        allowance.spend(len(masks) + self.band_size // 20)
        if steps:
            each = _STEPS_OF_A_LINK + (_STEPS_OF_A_BUDGET if self.budget else 0)
            steps.spend(_STEPS_OF_AN_ATTEMPT + len(masks) + each * len(numbers))
        staying = reduce(or_, (masks[index] for index in masks.keys() - {*moving}), self.fixed)
        band_map = map_of(staying, 0, self.band_size)
        needs = tuple(self.question.needs[at]._replace(band_map=band_map) for at in numbers)
        question = replace(self.question, needs=needs)
        try:
            choice = question.solve(allowance, _STEPS_OF_AN_ATTEMPT if steps else None)
            if self.budget:
                others = self.budget.without([self.names[at] for at in moving])
                newcomers = [self.newcomers[at] for at in numbers]
                choice = vet(others, newcomers, question, choice, allowance)
        except Infeasible:
            return None
        return tuple((masks | dict(zip(numbers, choice.masks, strict=True))).values())

    def _snuggest_first(self, allowance: Allowance) -> list[int]:
        """By the idle channels between a link and the nearer thing that stays."""
        idle = ~self._widen(reduce(or_, self.held, self.fixed), self.question.guard)
        gaps = runs_of(~self.fixed & (1 << self.band_size) - 1)
        allowance.spend(len(self.held) * (10 + len(gaps) // 10))

        def slack(mask: int) -> int:
            low, high = (mask & -mask).bit_length() - 1, mask.bit_length()
            gap = next((gap for gap in gaps if low in gap), range(self.band_size))
            sides = (range(gap.start, low), range(high, gap.stop))
            return min((idle >> side.start & (1 << len(side)) - 1).bit_count() for side in sides)

        return sorted(range(len(self.held)), key=lambda index: slack(self.held[index]))

    def _widen(self, mask: int, channels: int) -> int:
        return widen(mask, channels, self.band_size)


@dataclass
class Defragmenter:
    availability: Availability
    overlaps: Overlaps
    budgets: Budgets
    chooser: Chooser

    def make_room(self, order_id: str, specs: Sequence[Spec]) -> None:
        """Raises `NotYet` while links move aside. Returns if no move would let these in."""
        if (repacking := self.search(order_id, specs)).moves:
            self.move(repacking, RoomNeeded(specs[0]))
            self.chooser.earmark(order_id, specs, repacking.newcomers)
            raise NotYet(Reason.REPACKING)

    def move(self, repacking: Repacking, cause: Cause) -> None:
        ledger = self.availability.ledger
        for name, _, after in repacking.moves:
            ledger.evict(ledger.links[name], cause, to=after)

    def search(self, order_id: str, newcomers: Sequence[Spec] = ()) -> Repacking:
        availability, ledger = self.availability, self.availability.ledger
        availability.testbed.require_granting()
        if any(is_repacking(each) for each in ledger.waiting):
            raise NotYet(Reason.REPACKING)
        links = list(filter(self._may_move, ledger.links.values()))
        links = links[: MAX_BATCH_LINKS - len(newcomers)]
        # One map for all, so as to assign them jointly.
        scope = PreemptionScope(victims=frozenset(links))
        fixed = reduce(or_, availability.unavailable_to_each(order_id, newcomers, scope), 0)
        if links:
            last = max((link.spec for link in links), key=lambda spec: spec.end)
            fixed |= availability.unavailable(order_id, unshared(last), scope)
            fixed |= reduce(or_, (availability.unknown(link.spec) for link in links))
        specs = [*(link.spec for link in links), *newcomers]
        needs = [Need("", s.demand, s.max_fragments, (), availability.usable(s)) for s in specs]
        vetting = self.budgets.vetting(specs)
        search = RepackingSearch(
            availability.pose(needs, "exact"),
            names=tuple(link.name for link in links),
            held=tuple(link.channels for link in links),
            fixed=fixed,
            band_size=ledger.grid.channels,
            budget=self.budgets.current() if vetting else None,
            newcomers=vetting.newcomers if vetting else (),
        )
        return self.chooser.solve(order_id, "repacking", search)

    def _may_move(self, link: Link) -> bool:
        in_doubt = link.source.name in self.availability.frequencies.in_doubt
        return is_settled(link) and not (
            link.spec.keeps_claim or link in self.overlaps.of or in_doubt
        )


def is_repacking(holding: Allocation) -> bool:
    return isinstance(holding.state_data, Move) and holding.state_data.is_planned
