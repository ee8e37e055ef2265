"""The SINR of links that are on the air together, in each of their channels.

A *cell* is one channel of one link. What disturbs a cell is the noise, plus from each link:

    its power × (skirt + mirror)  +  its source's power³ × distortion  +  carrier + floor

all times the level at which that source arrives. The floor is the same in all cells of a listener.
The rest is kept as a sparse matrix of *couplings*, from a link to a cell that it can disturb. When
links or levels change, only the couplings with a changed link at one end are worked out again.

Steps are spent at rates that were measured on racks of 8 to 1,024 links.
"""

import math
from collections.abc import Iterator
from itertools import count, pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from guardband_controller.assign.steps import Allowance
from guardband_controller.budget.emission import CAUSES, Indices, Powers, skirt_sums
from guardband_controller.budget.model import Budget, Disturbance, line_harm
from guardband_protocol.masks import channels_of

Entries = tuple[Indices, Indices, NDArray[np.float32]]
"""Couplings: their links, their cells, and what each brings by all causes but the floor."""

_Number = TypeVar("_Number", bound=np.generic)

_OWN_SPREAD = 10 ** (-45 / 10)  # what a link's phase noise and frequency error do to itself
_FAINT = 1e-4
"""Of the noise, or 0.0004 dB. Phase noise reaches every channel, but mostly with less than this."""
_WORTH_NAMING = 1e-3
_NO_SPUR = np.zeros((2, 1), np.float32)
_BATCH = 1 << 15  # elements at a time, so that temporary arrays stay in the processor's cache


def couplings_of(budget: Budget, allowance: Allowance) -> "Couplings":
    allowance.spend(1)
    if budget.couplings is None:
        latest = budget.cache.couplings
        # A link that was just vetted is then granted, which makes the same budget again.
        is_same = latest and latest.levels is budget.levels and latest.signals == budget.signals
        budget.couplings = latest if latest and is_same else Couplings(budget, latest, allowance)
        budget.cache.couplings = budget.couplings
    return budget.couplings


class Couplings:
    """Has the same numbers, bit for bit, whatever the `earlier` ones that it was made from."""

    def __init__(self, budget: Budget, earlier: "Couplings | None", allowance: Allowance) -> None:
        self.plan, self.levels, self.signals = budget.plan, budget.levels, budget.signals
        allowance.spend(400 + 4 * len(self.signals))
        self._places: dict[object, int] = dict(zip([s[:4] for s in self.signals], count()))
        places = earlier._places if earlier else {}
        # Each link's earlier number, if its name, ends and channels are the same; else -1.
        was = np.array([places.get(each, -1) for each in self._places], np.intp)
        self._list_links(budget, earlier, was, allowance)
        self._list_paths(budget, allowance)

        # A coupling is kept if both its listener's levels and its transmitter are unchanged.
        hears_same = sends_same = np.zeros(len(was), bool)
        parts: list[Entries] = [(was[:0], was[:0], np.zeros((len(CAUSES) - 1, 0), np.float32))]
        if earlier and earlier.signals:
            allowance.spend(len(earlier.disturbing) // 15)
            hears_same, sends_same = (was >= 0) & (self._ids == earlier._ids[:, was])
            changed = np.bincount(self._sources, ~sends_same)
            sends_same = (changed == 0)[self._sources]
            parts.append(self._kept(earlier, was, hears_same, sends_same))
        stale = np.zeros(len(self._transmitters), bool)
        stale[self._sources] = ~sends_same
        paths = np.flatnonzero(~hears_same[self._hearers] | stale[self._heard_sources])
        parts += self._worked_out(paths, allowance)
        self._list_couplings(parts)

    def shares(self, powers: Powers) -> Powers:
        """Of each coupling, the part that depends on powers."""
        shares = powers.take(self.disturbing) * self._linear
        shares += self._cubes(powers).take(self.disturbing) * self._cubic
        return np.asarray(shares)

    def sum_up(self, shares: Powers, *, as_modelled: bool = False) -> Powers:
        """The disturbance in each cell, as it counts for whether a link works."""
        return self._by_cell(shares) + (self._modelled if as_modelled else self._harmful)

    def disturbance(self, powers: Powers) -> Powers:
        return self.sum_up(self.shares(powers))

    def worst(self, by_cell: Powers) -> Powers:
        """The least among each link's cells. Infinite for a link without any."""
        by_link = np.full(len(self.signals), math.inf)
        by_link[self.heard] = np.minimum.reduceat(by_cell, self._heard_firsts)
        return by_link

    def worst_sinr(self, powers: Powers, *, as_modelled: bool = False) -> Powers:
        disturbance = self.sum_up(self.shares(powers), as_modelled=as_modelled)
        return self.worst((powers * self.own).take(self.owners) / disturbance)

    def sinr(self) -> Powers:
        """Over all of each link's channels, as its destination measures it."""
        cells = self._steady + self._lines + self._by_cell(self.shares(self.powers))
        mean = np.ones(len(self.signals))
        mean[self.heard] = np.add.reduceat(cells, self._heard_firsts) / self._sizes[self.heard]
        return np.asarray(self.powers * self.own / mean)

    def couplings_into(self, cells: Indices) -> Indices:
        return ranges(self._starts[cells], self._counts[cells])[1]

    def disturbers(
        self, powers: Powers, most: int, allowance: Allowance, victims: range
    ) -> dict[int, list[Disturbance]]:
        """For these links, those that disturb each most in the mean over its cells."""
        found: dict[int, list[Disturbance]] = {victim: [] for victim in victims}
        for batch in batches(self._sizes[victims] * len(powers) // 4):
            hurt, links, causes = self._by_pair(powers, victims[batch], allowance)
            levels = causes.sum(axis=0)
            for _ in range(most):
                np.maximum.at(highest := np.full(len(powers), _WORTH_NAMING), hurt, levels)
                tops = (levels == highest[hurt]).nonzero()[0]
                tops = tops[np.diff(hurt[tops], prepend=-1) > 0]  # the first among equals
                columns = hurt[tops], links[tops], causes[:, tops].argmax(axis=0), levels[tops]
                for victim, link, cause, level in zip(*(c.tolist() for c in columns), strict=True):
                    found[victim].append(Disturbance(self.signals[link], CAUSES[cause], level))
                levels[tops] = 0
        return found

    def _by_pair(
        self, powers: Powers, victims: range, allowance: Allowance
    ) -> tuple[Indices, Indices, Powers]:
        """Each victim with each link that disturbs it, and that one's mean level by cause."""
        ends, size = (victims.start, victims.stop), len(powers)
        couplings = slice(*self.disturbed.searchsorted(self.owners.searchsorted(ends)))
        paths = slice(*self._hearers.searchsorted(ends))
        sources, links = self._heard_sources[paths], self.disturbing[couplings]
        allowance.spend(150 + size // 8 + (len(links) + int(self._link_counts[sources].sum())) // 5)
        floors = self._floor_levels[paths] * (self._floors / self._link_counts)[sources]
        which, floored = self._links_of(sources)
        hurt = self.owners[self.disturbed[couplings]]
        keys = np.append(hurt * size + links, self._hearers[paths][which] * size + floored)
        pairs, pair_of = np.unique(keys, return_inverse=True)
        scales = np.array([powers, powers, self._cubes(powers), np.ones(size)])
        means = self._parts[:, couplings] * scales.take(links, 1) / self._sizes[hurt]
        causes = np.zeros((len(CAUSES), len(pairs)))
        causes[:-1] = [np.bincount(pair_of[: len(links)], each, len(pairs)) for each in means]
        causes[-1, pair_of[len(links) :]] = floors[which]
        return pairs // size, pairs % size, causes

    def _cubes(self, powers: Powers) -> Powers:
        """Links of one source distort together. All are taken to be at the strongest's power."""
        strongest = np.zeros(len(self._transmitters))
        np.maximum.at(strongest, self._sources, powers)
        return np.asarray((strongest * strongest * strongest).take(self._sources))

    def _by_cell(self, by_coupling: Powers) -> Powers:
        """No cell is without one, as its own link always counts."""
        return np.add.reduceat(by_coupling, self._starts)

    def _links_of(self, sources: Indices) -> tuple[Indices, Indices]:
        """Each link of each of these, after its source's place among them."""
        firsts = self._link_counts.cumsum() - self._link_counts
        which, at = ranges(firsts[sources], self._link_counts[sources])
        return which, self._by_source[at]

    def _list_links(
        self, budget: Budget, earlier: "Couplings | None", was: Indices, allowance: Allowance
    ) -> None:
        signals, numbers = self.signals, dict(zip(budget.by_source, count()))
        self._transmitters = [budget.transmitter(source, allowance) for source in numbers]
        self._rows = [budget.row(each.destination, allowance) for each in signals]
        self._sources = np.array([numbers[each.source] for each in signals], np.intp)
        self._by_source = np.argsort(self._sources, kind="stable")
        self._link_counts = np.bincount(self._sources)
        # Rows and transmitters are held on to, so an equal id means the same object.
        senders = np.fromiter(map(id, self._transmitters), np.uintp)[self._sources]
        self._ids: NDArray[np.uintp] = np.array(
            [np.fromiter(map(id, self._rows), np.uintp), senders]
        )

        self.powers = np.array([each.power for each in signals], float)
        self.needed = np.array([each.needed for each in signals], float)
        ends = zip(self._rows, signals, strict=True)
        self.own = np.array([row.by_name.get(each.source, 0.0) for row, each in ends], float)
        """0 for a link that was never heard. It has no cells, and its power is left alone."""
        self.adjustable = np.array([each.adjustable for each in signals], bool) & (self.own > 0)
        self.heard = self.own.nonzero()[0]

        allowance.spend(
            sum(3 + signals[at].channels.bit_count() // 8 for at in (was < 0).nonzero()[0].tolist())
        )
        self._channels: list[Indices] = [
            earlier._channels[place]
            if earlier and place >= 0
            else np.array(channels_of(s.channels))
            for s, place in zip(signals, was.tolist(), strict=True)
        ]
        sizes = np.fromiter(map(len, self._channels), np.intp)
        allowance.spend(int(sizes.sum()) // 16)
        channels, owners = _joined(self._channels, np.intp), np.arange(len(signals)).repeat(sizes)
        # Set apart by their links, the channels break just where a run starts or stops.
        breaks = np.ones(len(channels) + 1, bool)
        breaks[1:-1] = (channels[1:] != channels[:-1] + 1) | (owners[1:] != owners[:-1])
        self._runs = channels[breaks[:-1]], channels[breaks[1:]] + 1
        self._run_counts = np.bincount(owners[breaks[:-1]])
        is_cell = self.own[owners] > 0
        self.cells, self.owners = channels[is_cell], owners[is_cell]
        self._sizes = sizes * (self.own > 0)
        self._firsts = self._sizes.cumsum() - self._sizes
        self._heard_firsts = self._firsts[self.heard]

    def _list_paths(self, budget: Budget, allowance: Allowance) -> None:
        """From a source that has links, to the destination of a link that has cells."""
        sizes = [len(row.levels) for row in self._rows]
        allowance.spend(sum(sizes) // 30)
        nodes = [budget.cache.number(source) for source in budget.by_source]
        source_of = np.full(len(budget.cache.numbers), -1)
        source_of[nodes] = np.arange(len(nodes))
        hearers = np.arange(len(sizes)).repeat(sizes)
        sources = source_of[_joined([row.sources for row in self._rows], np.intp)]
        kept = ((sources >= 0) & (self.own > 0)[hearers]).nonzero()[0]
        self._hearers, self._heard_sources = hearers[kept], sources[kept]
        self._levels = _joined([row.levels for row in self._rows], np.float64)[kept]
        figures = np.array([each.figures for each in self._transmitters]).reshape(-1, 6).T
        self._floors, self._mirrors = figures[0], figures[1:4]
        # A converter's noise fills its own window. Both ends of a link have the same.
        sent, heard = figures[4:, self._heard_sources], figures[4:, self._sources[self._hearers]]
        self._floor_levels = self._levels * ((sent[0] < heard[1]) & (heard[0] < sent[1]))

    def _kept(
        self,
        earlier: "Couplings",
        was: Indices,
        hears_same: NDArray[np.bool_],
        sends_same: NDArray[np.bool_],
    ) -> Entries:
        """The earlier couplings that still hold, under their new numbers."""
        link_now, cell_now = np.full(len(earlier.signals), -1), np.full(len(earlier.cells), -1)
        link_now[was[sends_same]] = sends_same.nonzero()[0]
        same = hears_same[self.owners].nonzero()[0]
        cell_now[same + (earlier._firsts[was] - self._firsts)[self.owners[same]]] = same
        links, cells = link_now[earlier.disturbing], cell_now[earlier.disturbed]
        kept = ((links | cells) >= 0).nonzero()[0]
        return links[kept], cells[kept], earlier._parts.take(kept, 1)

    def _worked_out(self, paths: Indices, allowance: Allowance) -> Iterator[Entries]:
        """The couplings along these paths."""
        if not len(paths):
            return
        band, transmitters = self.plan.channels, self._transmitters
        hearers, runs = self._hearers[paths], np.bincount(self._sources, self._run_counts)
        spur_counts = [len(each.spurs) for each in transmitters]
        points = self._sizes[hearers] @ runs[self._heard_sources[paths]]
        allowance.spend(200 + sum(spur_counts) // 100 + int(points) // 6)
        # All sources' spurs in one sorted table, with an entry beyond the last to end searches.
        spurs = (band * np.arange(len(transmitters))).repeat(spur_counts)
        spurs = np.append(spurs + _joined([each.spurs for each in transmitters], np.intp), 1 << 30)
        spur_levels = np.concatenate([*(each.spur_levels for each in transmitters), _NO_SPUR], 1)

        which, all_cells = ranges(self._firsts[hearers], self._sizes[hearers])
        paths = paths[which]
        for batch in batches(runs[self._heard_sources[paths]]):
            sources, cells = self._heard_sources[paths[batch]], all_cells[batch]
            at = spurs.searchsorted(keys := band * sources + self.cells[cells])
            shared = spur_levels.take(at, 1) * ((spurs[at] == keys) / self._link_counts[sources])
            which, links = self._links_of(sources)
            cells = cells[which]
            skirt, mirror = self._skirt_and_mirror(links, self.cells[cells])
            skirt[own := links == self.owners[cells]] = _OWN_SPREAD
            parts = np.array([skirt, mirror, *shared.take(which, 1)])
            parts *= self._levels[paths[batch]][which]
            kept = (own | (parts.sum(axis=0) > _FAINT)).nonzero()[0]
            yield links[kept], cells[kept], parts.take(kept, 1).astype(np.float32)

    def _skirt_and_mirror(self, links: Indices, channels: Indices) -> tuple[Powers, Powers]:
        """Of each link in the one channel that goes with it: `emission`, at single points."""
        firsts = self._run_counts.cumsum() - self._run_counts
        which, runs = ranges(firsts[links], self._run_counts[links])
        starts, stops, at = self._runs[0][runs], self._runs[1][runs], channels[which]
        sums = skirt_sums(self.plan)
        skirt = sums[self.plan.channels + at - starts] - sums[self.plan.channels + at - stops]
        level, axis, upper_share = self._mirrors.take(self._sources[links][which], 1)
        origin = axis - at
        image = ((starts < origin) & (origin <= stops)) * (1 - upper_share)
        image += ((starts <= origin) & (origin < stops)) * upper_share
        skirt, image = np.bincount(which, skirt), np.bincount(which, level * image)
        return np.minimum(skirt, 1), np.asarray(image, float)

    def _list_couplings(self, parts: list[Entries]) -> None:
        links, cells, causes = (np.concatenate(each, -1) for each in zip(*parts, strict=True))
        parts.clear()  # which halves the peak of memory
        # One order for all, so that sums round alike in the loop and in a worker.
        order = np.argsort(cells * len(self.signals) + links, kind="stable")
        self.disturbing: Indices = links[order]
        """The link of each coupling."""
        self.disturbed: Indices = cells[order]
        """Its cell."""
        self._parts: NDArray[np.float32] = causes.take(order, 1)
        del links, cells, causes
        self._starts = self.disturbed.searchsorted(np.arange(len(self.cells)))
        self._counts = np.append(self._starts[1:], len(order)) - self._starts
        skirt, mirror, distortion, carrier = self._parts
        self._linear, self._cubic = skirt.astype(float) + mirror, distortion.astype(float)

        floors = self._floor_levels * self._floors[self._heard_sources]
        self._steady = 1 + np.bincount(self._hearers, floors, len(self.signals))[self.owners]
        self._lines = self._by_cell(carrier.astype(float))
        harms = line_harm(np.array([each.demand for each in self.signals], float))
        unexplained = np.array([each.unexplained for each in self.signals], float)
        self._modelled = self._steady + self._lines * harms[self.owners]
        self._harmful = self._modelled + unexplained[self.owners]
        self.round_steps = 30 + len(self.cells) // 50 + len(order) // 150
        """What it costs to work out the SINR of all cells once."""


def ranges(firsts: Indices, sizes: Indices) -> tuple[Indices, Indices]:
    """All numbers of several ranges, after the place of the range that each is from."""
    which = np.arange(len(sizes)).repeat(sizes)
    return which, np.arange(len(which)) + (firsts - sizes.cumsum() + sizes)[which]


def batches(sizes: Indices | Powers) -> Iterator[slice]:
    """Cuts items into lots whose sizes sum to about `_BATCH`."""
    ends = sizes.cumsum()
    cuts = ends.searchsorted(np.arange(_BATCH, ends[-1:].sum(), _BATCH)).tolist()
    return (slice(start, stop) for start, stop in pairwise([0, *cuts, len(sizes)]) if start < stop)


def _joined(arrays: list[NDArray[_Number]], kind: type[_Number]) -> NDArray[_Number]:
    return np.concatenate(arrays) if arrays else np.zeros(0, kind)
