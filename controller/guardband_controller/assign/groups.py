"""The joint optimum when guards are shared and fragments are free.

Alone, a link costs at most one guard of g channels, so give it the *weight* demand + g. A group of
links is *closed* when some whole blocks sum to its weight less v, for a v from 1 to g: laid end to
end, its links fill those blocks, and the group saves v new guards. The links in no closed group
share what is left. A saved guard is also a channel of room, so the groups that save the most give
the fewest new guards, and fit if anything does.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import inf

from guardband_controller.assign.problem import Problem
from guardband_controller.assign.results import Layout
from guardband_controller.assign.steps import OutOfSteps, Steps

Bag = tuple[int, ...]
"""A multiset of block sizes or of link weights, smallest first."""
Group = tuple[Bag, Bag]
"""The weights of some links, and the sizes of the blocks that they fill."""


@dataclass(frozen=True)
class Grouping:
    layout: Layout | None
    """None if the links do not fit."""
    new_guards: int
    proved: bool


def best_grouping(links: Sequence[Problem], steps: Steps, any_will_do: bool = False) -> Grouping:
    """Ignores the links' fragment limits."""
    guard = links[0].guard
    sizes = tuple(sorted(map(len, links[0].blocks)))
    weights = tuple(sorted(link.demand + guard for link in links))
    saving_to_fit = sum(weights) - guard - sum(sizes)
    search = _Search(guard, steps, saving_to_fit if any_will_do else inf)
    try:
        search.extend(weights, sizes, 0, ())
        proved = True
    except OutOfSteps:
        proved = False
    fits = search.best_saving >= saving_to_fit
    layout = _lay_out(search.best_groups, links) if fits else None
    return Grouping(layout, guard * len(links) - search.best_saving, proved)


class _Search:
    """Branch and bound: one link at a time joins a closed group, or stays open."""

    def __init__(self, guard: int, steps: Steps, enough: float) -> None:
        self.guard = guard
        self.enough = enough
        self.steps = steps
        self.best_saving = 0
        self.best_groups: tuple[Group, ...] = ()
        self.seen: dict[tuple[Bag, Bag], int] = {}

    def extend(self, weights: Bag, sizes: Bag, saving: int, groups: tuple[Group, ...]) -> None:
        if saving > self.best_saving:
            self.best_saving, self.best_groups = saving, groups
        if saving >= self.enough:
            raise OutOfSteps
        self.steps.spend(8 + len(weights) + len(sizes) // 16)
        if not weights or self.seen.get((weights, sizes), -1) >= saving:
            return
        self.seen[weights, sizes] = saving
        guard = self.guard

        def close(members: Bag, blocks: Bag) -> None:
            rest = _without(weights, members), _without(sizes, blocks)
            self.extend(*rest, saving + sum(members) - sum(blocks), (*groups, (members, blocks)))

        # A block that fits a link exactly can do no better elsewhere.
        if perfect := {weight - guard for weight in weights}.intersection(sizes):
            close((max(perfect) + guard,), (max(perfect),))
            return

        block_sums = _Sums(sizes, sum(weights), self.steps)
        alone = {weight: block_sums.best_saving(weight, guard) for weight in weights}

        def could_improve(gain: int, others: Bag) -> bool:
            # A link saves what it can alone, or at most half a guard as one of a pair.
            by_links = sum(max(2 * alone[weight], guard) for weight in others) // 2
            return saving + min(gain + by_links, guard * len(sizes)) > self.best_saving

        pivot = max(weights, key=lambda weight: (alone[weight], -weight))
        others = _without(weights, (pivot,))
        link_sums = _Sums(others, sum(others), self.steps)
        for extra in link_sums.among(block_sums.closing_weights(guard) >> pivot):
            if not could_improve(0, weights):
                return
            self.steps.spend(2 + len(weights) // 2)
            most = block_sums.best_saving(pivot + extra, guard)
            for partners in link_sums.subsets(extra):
                self.steps.spend(4 + len(weights))
                rest = _without(others, partners)
                for gain in range(most, 0, -1):
                    for blocks in block_sums.subsets(pivot + extra - gain):
                        if not could_improve(gain, rest):
                            break
                        close((pivot, *partners), blocks)
        if could_improve(0, others):
            self.extend(others, sizes, saving, groups)


class _Sums:
    """The sums of a bag's subsets, up to a limit."""

    def __init__(self, bag: Bag, limit: int, steps: Steps) -> None:
        steps.spend_on_shifts(len(bag), limit)
        self.bag = bag
        self.steps = steps
        within_limit, sums = (2 << limit) - 1, 1
        self.of_first = [sums] + [sums := (sums | sums << size) & within_limit for size in bag]

    def closing_weights(self, guard: int) -> int:
        """As a bitset, the weights that are 1 to `guard` above a sum."""
        weights, covered = self.of_first[-1] << 1, 1
        while step := min(covered, guard - covered):
            weights |= weights << step
            covered += step
        return weights

    def among(self, wanted: int) -> Iterator[int]:
        """The sums that are in a bitset, smallest first."""
        sums = self.of_first[-1] & wanted
        while sums:
            yield (sums & -sums).bit_length() - 1
            sums &= sums - 1

    def best_saving(self, weight: int, guard: int) -> int:
        """The largest v up to `guard` for which weight − v is a sum, or else 0."""
        window = self.of_first[-1] >> weight - guard & (1 << guard) - 1
        return guard + 1 - (window & -window).bit_length() if window else 0

    def subsets(self, total: int) -> Iterator[Bag]:
        """Each distinct subset that sums to `total`; those of large items, and so few, first."""
        stack: list[tuple[int, int, Bag]] = [(len(self.bag), total, ())]
        while stack:
            self.steps.spend(1)
            count, rest, chosen = stack.pop()
            if not rest:
                yield chosen
            elif self.of_first[count] >> rest & 1:
                size = self.bag[count - 1]
                stack.append((bisect_left(self.bag, min(size, rest + 1)), rest, chosen))
                if size <= rest:
                    stack.append((count - 1, rest - size, (size, *chosen)))


def _without(bag: Bag, items: Iterable[int]) -> Bag:
    rest = list(bag)
    for item in items:
        del rest[bisect_left(rest, item)]
    return tuple(rest)


def _lay_out(groups: Iterable[Group], links: Sequence[Problem]) -> Layout:
    guard = links[0].guard
    unused, waiting = defaultdict(list), defaultdict(list)
    for block in reversed(links[0].blocks):
        unused[len(block)].append(block)
    for index, link in reversed(list(enumerate(links))):
        waiting[link.demand + guard].append(index)

    layout: Layout = [[] for _ in links]

    def end_to_end(members: Iterable[int], blocks: Iterable[range]) -> None:
        smallest_first = sorted(blocks, key=lambda block: (len(block), -block.start))
        room = range(0)
        for index in members:
            rest = links[index].demand
            while rest:
                room = room or smallest_first.pop()
                layout[index].append(room[:rest])
                room, rest = room[rest + guard :], max(0, rest - len(room))

    for weights, sizes in groups:
        end_to_end(
            [waiting[each].pop() for each in weights], [unused[each].pop() for each in sizes]
        )
    end_to_end(
        sorted(index for indices in waiting.values() for index in indices),
        (block for blocks in unused.values() for block in blocks),
    )
    return layout
