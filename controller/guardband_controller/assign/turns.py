"""The joint optimum under fragment limits, or without guard reuse.

Join each link to the blocks that it uses. Moving channels round a cycle of that graph, or along a
path between two blocks with room to spare, removes a fragment or fills a block at no cost. So some
optimum is a forest with at most one unfilled block in each tree. Read from the leaves, it has the
links take *turns*: each takes some blocks whole and the end of one more, and leaves the rest of
that one to those who follow. This is a branch and bound over such turns.
"""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from guardband_controller.assign.algorithms import band_edges, take
from guardband_controller.assign.problem import Problem, remainder, spacing
from guardband_controller.assign.results import Layout
from guardband_controller.assign.steps import OutOfSteps, Steps


class _Shape(NamedTuple):
    """All that matters of a block."""

    size: int
    free_sides: int
    """Without reuse, its ends that lie on an edge of the band and so need no guard."""


class _Need(NamedTuple):
    demand: int
    max_fragments: int


_Shapes = tuple[_Shape, ...]
_Turn = tuple[_Need, _Shapes]
"""A link, and the blocks that it takes. Only the last may be cut."""


def best_turns(
    links: Sequence[Problem], floor: int, to_beat: int, steps: Steps, any_will_do: bool = False
) -> tuple[Layout | None, bool]:
    """The best layout found with under `to_beat` new guards, and whether the search was complete.

    `floor` is a number of new guards that no layout can go below.
    """
    search = _Search(links[0], floor, to_beat, steps, any_will_do)
    shapes = tuple(sorted(_shape(block, links[0]) for block in links[0].blocks))
    try:
        search.extend(tuple(sorted(map(_need, links), reverse=True)), shapes, 0, ())
        complete = True
    except OutOfSteps:
        complete = False
    return _lay_out(search.best_turns, links) if search.best_turns else None, complete


class _Search:
    def __init__(
        self, model: Problem, floor: int, to_beat: int, steps: Steps, any_will_do: bool
    ) -> None:
        self.any_will_do = any_will_do
        self.guard, self.reuse = model.guard, model.reuse
        self.spacing = spacing(model.guard, model.reuse)
        self.floor = floor
        self.steps = steps
        self.best_cost = to_beat
        self.best_turns: tuple[_Turn, ...] = ()
        self.seen: dict[tuple[tuple[_Need, ...], _Shapes], int] = {}

    def extend(
        self, needs: tuple[_Need, ...], shapes: _Shapes, cost: int, turns: tuple[_Turn, ...]
    ) -> None:
        if not needs:
            if cost < self.best_cost:
                self.best_cost, self.best_turns = cost, turns
                if self.any_will_do:
                    raise OutOfSteps
            return
        self.steps.spend(10 + len(shapes) // 8)
        if self.seen.get((needs, shapes), cost + 1) <= cost:
            return
        self.seen[needs, shapes] = cost
        self.steps.spend(10 + 2 * len(needs) + len(shapes) // 4)

        sizes = [size for size, _ in shapes]
        largest = list(accumulate(reversed(sizes), initial=0))
        fewest = {need: bisect_left(largest, need.demand) for need in needs}
        wanted = sum(need.demand + self.spacing for need in needs)
        if wanted > largest[-1] + self.spacing * len(sizes) or any(
            count > min(need.max_fragments, len(sizes)) for need, count in fewest.items()
        ):
            return

        if self.reuse:
            least = max(self.floor, cost + self._least_shared_guards(needs, sizes))
            # First the turns that leave less than a guard of their last block, then the cuts.
            rounds = [(range(self.guard), least), (None, max(least, cost + self.guard))]
        else:
            sides = 2 * sum(fewest[need] for need in needs) - sum(free for _, free in shapes)
            rounds = [(None, cost + self.guard * sides)]
        for leftovers, least in rounds:
            for need, count in fewest.items():
                index = needs.index(need)
                others = needs[:index] + needs[index + 1 :]
                for fragments in range(count, min(need.max_fragments, len(sizes)) + 1):
                    bound = least + (0 if self.reuse else self.spacing * (fragments - count))
                    if bound >= self.best_cost:
                        break
                    for taken in self._covers(shapes, need.demand, fragments, leftovers):
                        left, price = self._after(shapes, taken, need.demand)
                        self.extend(others, left, cost + price, (*turns, (need, taken)))
                        if bound >= self.best_cost:
                            break

    def _least_shared_guards(self, needs: tuple[_Need, ...], sizes: list[int]) -> int:
        """A link pays what it would alone, or shares a block and pays at least half a guard."""
        guard, distinct = self.guard, set(sizes)
        limit = needs[0].demand + guard
        sums = [1]  # Entry n has every sum of up to n blocks, and more: it lets a size repeat.
        while len(sums) <= min(len(sizes), max(need.max_fragments for need in needs)):
            self.steps.spend_on_shifts(len(distinct), limit)
            reached = sums[-1]
            for size in distinct:
                reached |= sums[-1] << size
            sums.append(reached & (1 << limit) - 1)
            if sums[-1] == sums[-2]:
                break
        halves = 0
        for demand, most in needs:
            window = sums[min(most, len(sums) - 1)] >> demand | 1 << guard
            halves += min(2 * ((window & -window).bit_length() - 1), guard)
        return max((halves + 1) // 2, guard * (len(needs) - len(sizes)))

    def _covers(
        self, shapes: _Shapes, demand: int, count: int, leftovers: range | None
    ) -> Iterator[_Shapes]:
        """Each distinct way to meet `demand` from `count` blocks, cutting only the last."""
        stack: list[tuple[int, int, _Shapes]] = [(len(shapes), demand, ())]
        while stack:
            self.steps.spend(3)
            below, rest, whole = stack.pop()
            if len(whole) == count - 1:
                index = bisect_left(shapes, (rest,))
                while index < len(shapes):
                    self.steps.spend(2)
                    last = shapes[index]
                    if leftovers and last.size - rest not in leftovers:
                        break
                    after = bisect_left(shapes, (last.size, last.free_sides + 1))
                    if after - index > whole.count(last):
                        yield (*whole, last)
                    index = after
            elif below := min(below, bisect_left(shapes, (rest,))):
                block = shapes[below - 1]
                if block.size * (count - 1 - len(whole)) + shapes[-1].size >= rest:
                    stack.append((bisect_left(shapes, block), rest, whole))
                    stack.append((below - 1, rest - block.size, (*whole, block)))

    def _after(self, shapes: _Shapes, taken: _Shapes, demand: int) -> tuple[_Shapes, int]:
        """The blocks that a turn leaves, and its new guards."""
        self.steps.spend(4 + len(taken))
        left = list(shapes)
        for block in taken:
            del left[bisect_left(left, block)]
        leftover = sum(size for size, _ in taken) - demand
        if leftover > self.spacing:
            insort(left, _Shape(leftover - self.spacing, max(0, taken[-1].free_sides - 1)))
        if self.reuse:
            return tuple(left), min(leftover, self.guard)
        return tuple(left), self.guard * sum(1 if free else 2 for _, free in taken)


def _shape(block: range, model: Problem) -> _Shape:
    return _Shape(len(block), 0 if model.reuse else band_edges(block, model))


def _need(link: Problem) -> _Need:
    return _Need(link.demand, min(link.demand, link.max_fragments or link.demand))


def _lay_out(turns: Sequence[_Turn], links: Sequence[Problem]) -> Layout:
    model = links[0]
    unused, waiting = defaultdict(list), defaultdict(list)
    for block in reversed(model.blocks):
        unused[_shape(block, model)].append(block)
    for index, link in reversed(list(enumerate(links))):
        waiting[_need(link)].append(index)

    layout: Layout = [[] for _ in links]
    for need, taken in turns:
        *whole, last = (unused[shape].pop() for shape in taken)
        cut = take(last, need.demand - sum(map(len, whole)), model)
        layout[waiting[need].pop()] = [*whole, cut]
        for block in remainder(last, cut, model):
            unused[_shape(block, model)].append(block)
    return layout
