"""Repacking running links: to win back guards and long blocks, or to let new links in.

A link that is to move finishes its frame and falls silent, with a claim on its new channels. It
goes on there as soon as they are clear. Its packets wait meanwhile, and as all fall silent before
any goes on, links can trade places on a full band.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import NamedTuple

from guardband_controller.assign.batch import MAX_BATCH_LINKS
from guardband_controller.assign.problem import spacing
from guardband_controller.assign.questions import Question, Wish
from guardband_controller.assign.repacking import Layout, fewest_moves
from guardband_controller.assign.steps import Steps
from guardband_controller.effects import LinkRecord
from guardband_controller.ledger.holdings import Link
from guardband_controller.placement.availability import Way
from guardband_controller.placement.broker import NotYet
from guardband_controller.placement.placer import Placement
from guardband_protocol.errors import Infeasible
from guardband_protocol.masks import channels_of, fragments_of, map_of
from guardband_protocol.operator_messages import Defragmentation, Move

# About a third of a second in all, as no lease is renewed meanwhile.
_STEPS, _STEPS_OF_AN_ATTEMPT, _STEPS_OF_A_LINK = 600_000, 1500, 100
_BUDGET_STEPS = 2000
MOVING = "links are being moved"


class Packing(NamedTuple):
    guards: int
    longest_block: int


@dataclass
class Defragmenter:
    placement: Placement

    def __post_init__(self) -> None:
        self._room = self.placement.room

    def defragment(self, *, dry_run: bool) -> Defragmentation:
        """At least as good as a fresh joint assignment, in guards and in the longest block."""
        self._await_calm()
        band = _Band(self.placement, ())
        layout, before = band.held, band.packing(band.held)
        if band.links and (fresh := band.place(range(len(band.links)), thorough=True)):
            goal = band.packing(fresh)

            def attempt(moving: Sequence[int]) -> Layout | None:
                found = band.place(moving)
                guards, longest = band.packing(found) if found else before
                return found if guards <= goal.guards and longest >= goal.longest_block else None

            if (goal.guards, -goal.longest_block) < (before.guards, -before.longest_block):
                layout = fewest_moves(band.held, fresh, attempt, band.snuggest_first())
        after, moves = band.packing(layout), band.moves(layout)
        outcome = Defragmentation(
            moves=[
                Move(
                    link=link.record.name, before=channels_of(link.channels), after=channels_of(to)
                )
                for link, to in moves
            ],
            guards_before=before.guards,
            guards_after=after.guards,
            longest_block_before=before.longest_block,
            longest_block_after=after.longest_block,
        )
        for link, channels in () if dry_run else moves:
            self.placement.relocate(link, channels, "the band was defragmented")
        return outcome

    def make_room(self, order_id: str, records: Sequence[LinkRecord], now: float) -> None:
        """Raises `NotYet` while links move aside. Returns if no move would let these in."""
        self._await_calm()
        band = _Band(self.placement, records)
        if not (fresh := band.place(range(len(band.links)), thorough=True)):
            return
        layout = fewest_moves(band.held, fresh, band.place, band.snuggest_first())
        if moves := band.moves(layout):
            for link, channels in moves:
                self.placement.relocate(link, channels, f"{records[0].name} needed room")
            self.placement.earmark(order_id, records, layout[len(band.links) :], now)
            raise NotYet(MOVING)

    def _await_calm(self) -> None:
        self.placement.require_granting()
        if any(link.relocation for link in self._room.grants.links.values()):
            raise NotYet(MOVING)


class _Band:
    """The links that may move, and all that stays."""

    def __init__(self, placement: Placement, newcomers: Sequence[LinkRecord]) -> None:
        self._room, self._budgets, self._newcomers = placement.room, placement.budgets, newcomers
        room, grants = self._room, self._room.grants
        sharing = {link for pair in grants.overlapping() for link in pair}
        self.links = [
            link
            for link in grants.links.values()
            if link.state == "active"
            and not (link.record.is_reservation or link.record.keeps_claim or link in sharing)
            and link.source.name not in room.frequencies.in_doubt
        ][: MAX_BATCH_LINKS - len(newcomers)]
        self.held = tuple(link.channels for link in self.links)
        self._steps, way = Steps(_STEPS), Way(victims=frozenset(self.links))
        # One map for all, so as to assign them jointly.
        records = {(each.end, each.source): each for each in newcomers}
        if self.links:
            last = max((link.record for link in self.links), key=lambda record: record.end)
            records[last.end, last.source] = replace(last, destination=last.source)
        self._fixed = reduce(
            or_, (room.taken(None, each, way) | room.unknown(each) for each in records.values()), 0
        )

    def place(self, moving: Sequence[int], *, thorough: bool = False) -> Layout | None:
        config, records = self._room.config, [self.links[index].record for index in moving]
        records += self._newcomers
        masks = dict(enumerate(self.held))
        if records:
            cost = _STEPS_OF_A_LINK + _BUDGET_STEPS * self._budgets.in_use
            if not thorough:
                self._steps.spend(_STEPS_OF_AN_ATTEMPT + len(self.links) + cost * len(records))
            staying = reduce(or_, (masks[index] for index in masks.keys() - {*moving}), self._fixed)
            band_map = map_of(staying, 0, config.plan.channels)
            wishes = tuple(Wish(band_map, each.demand, each.max_fragments) for each in records)
            question = Question("exact", wishes, config.plan.guard, config.reuse, config.epsilon)
            try:
                choice = question.solve(None if thorough else _STEPS_OF_AN_ATTEMPT)
                placed = self._budgets.vet(records, question, choice).masks
            except Infeasible:
                return None
            numbers = [*moving, *range(len(self.held), len(self.held) + len(self._newcomers))]
            masks |= zip(numbers, placed, strict=True)
        return tuple(masks.values())

    def packing(self, layout: Layout) -> Packing:
        room, data = self._room, reduce(or_, layout, 0)
        plan = room.config.plan
        guards = room.near(data) & ~data & ~room.near(self._fixed)
        closed = room.widen(data | self._fixed, spacing(plan.guard, room.config.reuse))
        blocks = fragments_of(channels_of(~closed & (1 << plan.channels) - 1))
        return Packing(guards.bit_count(), max(map(len, blocks), default=0))

    def snuggest_first(self) -> list[int]:
        """By the idle channels between a link and the nearer thing that stays."""
        room, count = self._room, self._room.config.plan.channels
        idle = ~room.near(reduce(or_, self.held, self._fixed))
        gaps = fragments_of(channels_of(~self._fixed & (1 << count) - 1))

        def slack(mask: int) -> int:
            low, high = channels_of(mask)[0], mask.bit_length()
            gap = next((gap for gap in gaps if low in gap), range(count))
            sides = (range(gap.start, low), range(high, gap.stop))
            return min((idle >> side.start & (1 << len(side)) - 1).bit_count() for side in sides)

        return sorted(range(len(self.held)), key=lambda index: slack(self.held[index]))

    def moves(self, layout: Layout) -> list[tuple[Link, int]]:
        pairs = zip(self.links, layout, strict=False)
        return [(link, mask) for link, mask in pairs if mask != link.channels]
