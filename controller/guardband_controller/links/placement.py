"""Where links go, and when they must leave: the policy on top of the ledger."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from guardband_controller.assign import AlgorithmError
from guardband_controller.assign.questions import Choice, Question, Wish
from guardband_controller.config import ControllerConfig
from guardband_controller.effects import Effects, LinkRecord
from guardband_controller.links.advice import Advice, Pending
from guardband_controller.links.grants import Departure, Grants, Link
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
        self.advice = Advice(effects)
        self.blocked_by_config = config.blocked_mask()
        self.blocked_by_operators = 0
        self.open = False
        """False for one lease after a start, while agents may hold what no record shows."""
        self.moves = 0

    @property
    def blocked(self) -> int:
        return self.blocked_by_config | self.blocked_by_operators

    def choose(
        self, order_id: str, records: Sequence[LinkRecord], replacing: Link | None = None
    ) -> Choice:
        """Channels for all of these links at once. Raises `Infeasible`, or `Pending`."""
        return self.advice.choose(order_id, self._question(records, replacing))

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

    def is_clear(self, link: Link) -> bool:
        """Whether a new link could be given these channels now."""
        source = link.source.name
        return not self._near(link.channels) & (self._taken(source, link) | self._unknown(source))

    def still_on(self, mask: int) -> str | None:
        """Who has yet to get clear of these channels."""
        near = self._near(mask)
        for link in self._grants.on_record():
            name, stray = link.record.name, self._stray(link)
            if self._widen(link.occupied, stray) & near:
                return f"node {link.source.name} has not confirmed that {name} has left them"
            left = link.departure
            if left and left.is_open and self._widen(left.channels, stray) & near:
                return f"link {name} has left them, and waits for its algorithm"
        return None

    def intrusion(self, link: Link, channels: int = 0) -> str | None:
        """Why a link cannot stay on its channels, or be on those given."""
        source, stray, channels = link.source.name, self._stray(link), channels or link.channels
        near = self._near(self._widen(channels, stray))
        if hit := near & self.blocked:
            return f"{describe(hit)} got blocked"
        if hit := near & self._occupancy.busy:
            return f"an incumbent is on {describe(hit)}"
        if hit := near & self._off_limits():
            return f"no node senses {describe(hit)}"
        if stray and self._near(channels) & self._grants.closed_to(
            source, except_by=link, once_corrected=True
        ):
            return f"the frequency of node {source} is in doubt, and a neighbour too near for that"
        return None

    def _question(self, records: Sequence[LinkRecord], replacing: Link | None) -> Question:
        config, sources = self._config, [record.source for record in records]
        maps = {source: self._map(source, replacing) for source in set(sources)}
        wishes = tuple(
            Wish(
                maps[record.source],
                record.demand,
                record.max_fragments,
                tuple(self._frequencies.apart(record.source, other) for other in sources[:place]),
            )
            for place, record in enumerate(records)
        )
        algorithm = records[0].algorithm or config.algorithm
        return Question(algorithm, wishes, config.plan.guard, config.reuse, config.epsilon)

    def _move(self, link: Link, cause: str) -> None:
        """Silence comes first, whenever the algorithm may answer."""
        self._grants.silence(link)
        link.departure = Departure(link.channels, cause)
        self._finish_move(link, link.departure)

    def _finish_move(self, link: Link, left: Departure) -> None:
        try:
            channels = self._find_room(link)
        except Pending as pending:
            if link.channels:
                self._grants.retune(link, 0)
            link.suspended_because = f"{left.cause}, and {pending}"
            return
        if channels:
            link.departure = None
            self._grants.retune(link, channels)
            self.moves += 1
            route = f"from {describe(left.channels)} to {describe(channels)}"
            self._effects.note("moved", link.record.name, f"{route}, as {left.cause}")
        else:
            link.departure = replace(left, is_open=False)
            self._suspend(link, self._why_nowhere(link))

    def _suspend(self, link: Link, reason: str) -> None:
        self._grants.retune(link, 0)
        link.suspended_because = reason
        self._effects.note("suspended", link.record.name, reason)

    def _resume(self, link: Link, is_held_up: Callable[[Link], bool]) -> None:
        left = link.departure
        if hindrance := link.hindrance():
            if left and left.is_open:
                self._suspend(link, f"{left.cause}, and {hindrance}")
            link.suspended_because, link.no_room_beside, link.departure = hindrance, None, None
            link.had_outage |= not (link.source.online and link.destination.online)
        elif left and left.is_open:
            self._finish_move(link, left)
        elif link.source.radio and link.destination.radio:
            if is_held_up(link):
                link.suspended_because = f"node {link.source.name} is being calibrated"
                return
            try:
                channels = self._find_room(link)
            except Pending as pending:
                link.suspended_because = str(pending)
                return
            if channels:
                if link.had_outage:
                    self._grants.lapse(link)
                link.departure, link.had_outage = None, False
                self._grants.retune(link, channels)
                self._effects.note("resumed", link.record.name, f"on {describe(channels)}")
            elif self.open:
                link.suspended_because = self._why_nowhere(link)

    def _why_nowhere(self, link: Link) -> str:
        """What drove it off comes first, for as long as that is so."""
        cause = link.departure and self.intrusion(link, link.departure.channels)
        where = " in what is sensed" if self._occupancy.unknown else ""
        if not self.open:
            return f"{cause}, and the controller has just started"
        if cause:
            return f"{cause}, and there is no room elsewhere{where}"
        if self.blocked_by_operators:
            where += f", with {describe(self.blocked_by_operators)} blocked"
        return f"there is no room for {link.record.demand} channels{where}"

    def _find_room(self, link: Link) -> int:
        taken = self._taken(link.source.name, link) | self._unknown(link.source.name)
        if not self.open or (link.no_room_beside is not None and not link.no_room_beside & ~taken):
            return 0
        try:
            (channels,) = self._choose_or_fall_back(link).masks
        except Infeasible:
            link.no_room_beside = taken
            return 0
        link.no_room_beside = None
        return channels

    def _choose_or_fall_back(self, link: Link) -> Choice:
        question = self._question([link.record], link)
        try:
            return self.advice.choose(link, question, urgent=True)
        except (AlgorithmError, BadInput) as error:  # a plugin is at fault, or is gone
            self._effects.note("fell-back", link.record.name, f"to the exact algorithm: {error}")
            return replace(question, algorithm="exact").solve()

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

    def _map(self, source: str, except_by: Link | None) -> str:
        taken = self._taken(source, except_by)
        return map_of(taken, self._unknown(source), self._config.plan.channels)

    def _near(self, mask: int) -> int:
        return self._widen(mask, self._config.plan.guard)

    def _widen(self, mask: int, channels: int) -> int:
        return widen(mask, channels, self._config.plan.channels) if channels else mask


def describe(mask: int) -> str:
    return describe_channels(channels_of(mask))
