"""Where links go, and when they must leave: the policy on top of the ledger."""

from collections.abc import Sequence
from dataclasses import replace

from guardband_controller.assign import AlgorithmError, assign, assign_batch
from guardband_controller.config import ControllerConfig
from guardband_controller.effects import Effects, LinkRecord
from guardband_controller.links.grants import Grants, Link
from guardband_controller.spectrum.occupancy import Occupancy
from guardband_protocol.errors import BadInput, Infeasible
from guardband_protocol.masks import channels_of, describe_channels, map_of, mask_of, widen


class Placement:
    def __init__(
        self, config: ControllerConfig, grants: Grants, occupancy: Occupancy, effects: Effects
    ) -> None:
        self._config = config
        self._grants = grants
        self._occupancy = occupancy
        self._effects = effects
        self.blocked_by_config = config.blocked_mask()
        self.blocked_by_operators = 0
        self.open = False
        """False for one lease after a start, while agents may hold what no record shows."""
        self.moves = 0

    @property
    def blocked(self) -> int:
        return self.blocked_by_config | self.blocked_by_operators

    def choose(self, record: LinkRecord, replacing: Link | None = None) -> int:
        """Channels for one link, or `Infeasible`."""
        chosen = assign(
            self._map(replacing),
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
        batch = assign_batch(
            self._map(None),
            [record.demand for record in records],
            algorithm=records[0].algorithm or self._config.algorithm,
            guard=self._config.plan.guard,
            max_fragments=[record.max_fragments for record in records],
            reuse=self._config.reuse,
            epsilon=self._config.epsilon,
        )
        return [mask_of(chosen.channels) for chosen in batch.assignments], batch.optimal

    def review(self) -> None:
        """Moves or suspends the links that cannot stay, then resumes those that can return."""
        # Just after a start no node has reported yet, and that must not interrupt a link.
        unknown = self._occupancy.unknown if self.open else 0
        unusable = self._near(self._occupancy.busy | self.blocked | unknown)
        for link in self._grants.links.values():
            if link.channels and (hindrance := link.hindrance()):
                self._grants.silence(link)
                self._suspend(link, hindrance)
            elif link.channels & unusable:
                self._move(link)
            elif link.sending & unusable:
                self._grants.silence(link)
        for link in self._grants.links.values():
            if not link.channels:
                self._resume(link)

    def _move(self, link: Link) -> None:
        before, cause = link.channels, self._intrusion(link)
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

    def _resume(self, link: Link) -> None:
        if hindrance := link.hindrance():
            link.suspended_because, link.no_room_beside = hindrance, None
        elif link.source.radio and link.destination.radio:
            if channels := self._find_room(link):
                self._grants.retune(link, channels)
                self._effects.note("resumed", link.record.name, f"on {describe(channels)}")
            elif self.open:
                where = " in what is sensed" if self._occupancy.unknown else ""
                link.suspended_because = (
                    f"there is no room for {link.record.demand} channels{where}"
                )

    def _find_room(self, link: Link) -> int:
        taken = self._taken(link) | self._occupancy.unknown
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

    def _intrusion(self, link: Link) -> str:
        near = self._near(link.channels)
        if hit := near & self.blocked:
            return f"{describe(hit)} got blocked"
        if hit := near & self._occupancy.busy:
            return f"an incumbent is on {describe(hit)}"
        return f"no node senses {describe(near & self._occupancy.unknown)}"

    def _taken(self, except_by: Link | None) -> int:
        return self._occupancy.busy | self.blocked | self._grants.occupied(except_by=except_by)

    def _map(self, except_by: Link | None) -> str:
        return map_of(self._taken(except_by), self._occupancy.unknown, self._config.plan.channels)

    def _near(self, mask: int) -> int:
        return widen(mask, self._config.plan.guard, self._config.plan.channels)


def describe(mask: int) -> str:
    return describe_channels(channels_of(mask))
