"""Where links go, and when they must leave: the policy on top of the ledger."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations

from guardband_controller.assign import AlgorithmError, assign, assign_batch
from guardband_controller.config import ControllerConfig
from guardband_controller.effects import Effects, LinkRecord
from guardband_controller.links.grants import Grants, Link
from guardband_controller.links.roster import Node
from guardband_controller.spectrum.frequencies import Frequencies
from guardband_controller.spectrum.occupancy import Occupancy
from guardband_protocol.errors import BadInput, Infeasible
from guardband_protocol.masks import (
    channels_of,
    describe_channels,
    fragments_of,
    map_of,
    mask_of,
    widen,
)


class Placement:
    def __init__(
        self,
        config: ControllerConfig,
        grants: Grants,
        occupancy: Occupancy,
        frequencies: Frequencies,
        effects: Effects,
    ) -> None:
        self._config = config
        self._grants = grants
        self._occupancy = occupancy
        self._frequencies = frequencies
        self._effects = effects
        self.blocked_by_config = config.blocked_mask()
        self.blocked_by_operators = 0
        self.open = False
        """False for one lease after a start, while agents may hold what no record shows."""
        self.moves = 0

    @property
    def blocked(self) -> int:
        return self.blocked_by_config | self.blocked_by_operators

    def choose(self, record: LinkRecord, replacing: Link | None = None, also_taken: int = 0) -> int:
        """Channels for one link, or `Infeasible`."""
        chosen = assign(
            self._map(record.source, replacing, also_taken),
            record.demand,
            algorithm=record.algorithm or self._config.algorithm,
            guard=self._config.plan.guard,
            max_fragments=record.max_fragments,
            reuse=self._config.reuse,
            epsilon=self._config.epsilon,
        )
        return mask_of(chosen.channels)

    def choose_all(self, records: Sequence[LinkRecord]) -> tuple[list[int], bool]:
        """Channels for new links at once, and whether no choice needs fewer new guards."""
        sources = {record.source for record in records}
        maps = {self._map(source) for source in sources}
        if len(maps) > 1 or any(self._frequencies.apart(*two) for two in combinations(sources, 2)):
            return self._choose_in_turn(records), False
        batch = assign_batch(
            maps.pop(),
            [record.demand for record in records],
            algorithm=records[0].algorithm or self._config.algorithm,
            guard=self._config.plan.guard,
            max_fragments=[record.max_fragments for record in records],
            reuse=self._config.reuse,
            epsilon=self._config.epsilon,
        )
        return [mask_of(chosen.channels) for chosen in batch.assignments], batch.optimal

    def choose_for_sounding(self, source: Node, count: int) -> int:
        """Up to `count` channels amid the longest idle run, off the carriers if that can be."""
        plan, taken = self._config.plan, self._taken(source.name) | self._unknown(source.name)
        idle = ((1 << plan.channels) - 1) & ~self._near(taken)
        centre = self._widen(1 << plan.channels // 2, 1 + self._frequencies.stray(source.name))
        runs = [run for run in fragments_of(channels_of(idle & ~centre)) if len(run) >= count]
        longest = max(runs or fragments_of(channels_of(idle)), key=len, default=range(0))
        return mask_of(longest[max(0, len(longest) - count) // 2 :][:count])

    def review(self, is_held_up: Callable[[Link], bool]) -> None:
        """Moves or suspends the links that cannot stay, then resumes those that can return."""
        unusable = self._near(self._off_limits())
        for link in self._grants.links.values():
            stray = self._stray(link)
            if link.channels and (hindrance := link.hindrance()):
                self._grants.silence(link)
                self._suspend(link, hindrance)
            elif (stray or link.channels & unusable) and (cause := self.intrusion(link)):
                self._move(link, cause)
            elif self._widen(link.sending, stray) & unusable:
                self._grants.silence(link)
        for link in self._grants.links.values():
            if not link.channels:
                self._resume(link, is_held_up)

    def intrusion(self, link: Link) -> str | None:
        """Why a link cannot stay on its channels."""
        source, stray = link.source.name, self._stray(link)
        near = self._near(self._widen(link.channels, stray))
        if hit := near & self.blocked:
            return f"{describe(hit)} got blocked"
        if hit := near & self._occupancy.busy:
            return f"an incumbent is on {describe(hit)}"
        if hit := near & self._off_limits():
            return f"no node senses {describe(hit)}"
        if stray and self._near(link.channels) & self._grants.closed_to(
            source, except_by=link, once_corrected=True
        ):
            return f"the frequency of node {source} is in doubt, and a neighbour too near for that"
        return None

    def _choose_in_turn(self, records: Sequence[LinkRecord]) -> list[int]:
        """For sources that must each keep another distance, which no algorithm is told of."""
        chosen: list[int] = []
        for record in records:
            earlier = 0
            for other, channels in zip(records, chosen, strict=False):
                earlier |= self._widen(
                    channels, self._frequencies.apart(record.source, other.source)
                )
            chosen.append(self.choose(record, also_taken=earlier))
        return chosen

    def _move(self, link: Link, cause: str) -> None:
        before = link.channels
        self._grants.silence(link)
        if channels := self._find_room(link):
            self._grants.retune(link, channels)
            self.moves += 1
            route = f"from {describe(before)} to {describe(channels)}"
            self._effects.note("moved", link.record.name, f"{route}, as {cause}")
        else:
            self._suspend(link, f"{cause}, and there is no room elsewhere")

    def _suspend(self, link: Link, reason: str) -> None:
        self._grants.retune(link, 0)
        link.suspended_because = reason
        self._effects.note("suspended", link.record.name, reason)

    def _resume(self, link: Link, is_held_up: Callable[[Link], bool]) -> None:
        if hindrance := link.hindrance():
            link.suspended_because, link.no_room_beside = hindrance, None
        elif link.source.radio and link.destination.radio:
            if is_held_up(link):
                link.suspended_because = f"node {link.source.name} is being calibrated"
            elif channels := self._find_room(link):
                self._grants.retune(link, channels)
                self._effects.note("resumed", link.record.name, f"on {describe(channels)}")
            elif self.open:
                where = " in what is sensed" if self._occupancy.unknown else ""
                link.suspended_because = (
                    f"there is no room for {link.record.demand} channels{where}"
                )

    def _find_room(self, link: Link) -> int:
        taken = self._taken(link.source.name, link) | self._unknown(link.source.name)
        if not self.open or (link.no_room_beside is not None and not link.no_room_beside & ~taken):
            return 0
        try:
            channels = self._choose_or_fall_back(link)
        except Infeasible:
            link.no_room_beside = taken
            return 0
        link.no_room_beside = None
        return channels

    def _choose_or_fall_back(self, link: Link) -> int:
        try:
            return self.choose(link.record, link)
        except (AlgorithmError, BadInput) as error:  # a plugin is at fault, or is gone
            self._effects.note("fell-back", link.record.name, f"to the exact algorithm: {error}")
            return self.choose(replace(link.record, algorithm="exact"), link)

    def _off_limits(self) -> int:
        # Just after a start no node has reported yet, and that must not interrupt a link.
        return self._occupancy.busy | self.blocked | (self._occupancy.unknown if self.open else 0)

    def _stray(self, link: Link) -> int:
        """A correction that is on its way moves no link: it was placed for the doubt before it."""
        return self._frequencies.stray(link.source.name, once_corrected=True)

    def _taken(self, source: str, except_by: Link | None = None) -> int:
        outsiders = self._widen(
            self._occupancy.busy | self.blocked, self._frequencies.stray(source)
        )
        return outsiders | self._grants.closed_to(source, except_by=except_by)

    def _unknown(self, source: str) -> int:
        return self._widen(self._occupancy.unknown, self._frequencies.stray(source))

    def _map(self, source: str, except_by: Link | None = None, also_taken: int = 0) -> str:
        taken = self._taken(source, except_by) | also_taken
        return map_of(taken, self._unknown(source), self._config.plan.channels)

    def _near(self, mask: int) -> int:
        return self._widen(mask, self._config.plan.guard)

    def _widen(self, mask: int, channels: int) -> int:
        return widen(mask, channels, self._config.plan.channels) if channels else mask


def describe(mask: int) -> str:
    return describe_channels(channels_of(mask))
