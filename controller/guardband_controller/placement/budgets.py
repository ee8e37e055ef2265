"""Link budgets, applied to the ledger: an algorithm proposes channels, and the budget vets them.

If the proposal works, it stands. If not, the link goes to the place that works with the fewest new
guards, or is refused with what is missing.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from guardband_controller.adaptation.ladder import owed_scheme
from guardband_controller.assign.cheapest import Found, cheapest, new_guards
from guardband_controller.assign.problem import Problem, avoiding, idle_of, pose
from guardband_controller.assign.questions import Choice, Question, Wish
from guardband_controller.budget import emission
from guardband_controller.budget.admission import Admission, Shortfall
from guardband_controller.budget.emission import Powers
from guardband_controller.budget.model import Budget, Signal
from guardband_controller.calibration.frequencies import Frequencies
from guardband_controller.calibration.leakages import Leakages
from guardband_controller.calibration.paths import Paths
from guardband_controller.config import ControllerConfig
from guardband_controller.effects import LinkRecord
from guardband_controller.ledger.holdings import Link
from guardband_controller.ledger.ledger import Grants
from guardband_controller.nodes.roster import Roster
from guardband_controller.occupancy.occupancy import Occupancy
from guardband_protocol import operator_messages as public
from guardband_protocol.errors import Infeasible
from guardband_protocol.masks import channels_of, mask_of

_WORK = 8000  # of a search, in links whose budget is worked out
_FEWEST_TRIES, _TRIES_FOR_A_REFUSAL = 16, 8
_INTERFERERS = 3
_HAZY = 2.0


class OverBudget(Infeasible):
    """There is room, but no place in it works."""

    def __init__(self, link: str, shortfall: str, remedy: str) -> None:
        super().__init__(f"No place works for link {link}: {shortfall}; {remedy}.")
        self.shortfall = f"no place works for it: {shortfall}"


@dataclass
class Budgets:
    config: ControllerConfig
    roster: Roster
    grants: Grants
    paths: Paths
    leakages: Leakages
    frequencies: Frequencies
    occupancy: Occupancy

    def __post_init__(self) -> None:
        self._latest: tuple[int, Budget] | None = None

    @property
    def in_use(self) -> bool:
        return self.config.link_budgets and bool(self.paths.levels)

    def current(self, without: Collection[str] = ()) -> Budget:
        """Of all links that are on the air, or about to be."""
        signals = [
            self._signal(link.record, channels, link)
            for name, link in self.grants.links.items()
            if (channels := link.bound_for) and link.record.source and name not in without
        ]
        version, budget = self._latest or (0, None)
        if budget is None or version != self.paths.version or budget.signals != signals:
            budget = Budget(self.config.plan, self.paths.levels, signals)
            self._latest = self.paths.version, budget
        return budget

    def vet(
        self,
        records: Sequence[LinkRecord],
        question: Question,
        choice: Choice,
        without: Collection[str] = (),
    ) -> Choice:
        """`choice`, or one that works in its place. Raises `OverBudget`."""
        if not self.in_use or records[0].booked or records[0].is_reservation:
            return choice
        others = self.current({*without, *(record.name for record in records)})
        if not self._all_work(others, records, choice.masks):
            choice = self._search_in_turn(others, records, question)
        if len(records) == 1 and question.algorithm == "exact":
            return self._spare_incumbents(others, records[0], question, choice)
        return choice

    def all_work(self, records: Sequence[LinkRecord], masks: Sequence[int]) -> bool:
        """Whether these new links would work just there, and leave the others working."""
        return not self.in_use or self._all_work(self.current(), records, masks)

    def quietest(self, among: int) -> int:
        """Those of these channels where even the node that is worst off is disturbed little."""
        if not (self.in_use and among):
            return among
        haze = 1 + self._on_air().received(list(self.paths.levels)).max(axis=0)
        return among & mask_of(
            np.flatnonzero(haze < _HAZY * haze[list(channels_of(among))].min()).tolist()
        )

    def deafened(self, listeners: Collection[str], channels: int) -> set[str]:
        """Those that could not hear a faint signal there."""
        if not (self.in_use and listeners):
            return set()
        names, cells = list(listeners), list(channels_of(channels))
        hazes = 1 + self._on_air().received(names)[:, cells].mean(axis=1)
        return {name for name, haze in zip(names, hazes, strict=True) if haze > _HAZY}

    def others_at(self, listener: str, link: str) -> Powers:
        """In each channel, by the budget that was last worked out."""
        budget = self._latest[1] if self._latest else self.current()
        return budget.received([listener], without=link).ravel()

    def explain(self) -> dict[str, public.LinkBudget]:
        if not self.in_use:
            return {}
        budget = self.current()
        sinr, worst = budget.sinr(), budget.worst_sinr(budget.powers)
        disturbers = budget.disturbers(budget.powers, _INTERFERERS)
        return {
            budget.signals[index].name: public.LinkBudget(
                signal_db=decibels(budget.powers[index] * budget.own[index]),
                sinr_db=decibels(sinr[index]),
                needed_db=decibels(budget.needed[index]),
                margin_db=decibels(worst[index] / budget.needed[index]),
                interferers=[
                    public.Interferer(
                        link=other.name, source=other.source, cause=cause, level_db=decibels(level)
                    )
                    for other, cause, level in disturbers[index]
                ],
            )
            for index in budget.heard.tolist()
        }

    def _on_air(self) -> Budget:
        return self.current([name for name, link in self.grants.links.items() if link.makes_way])

    def _signal(self, record: LinkRecord, channels: int, link: Link | None) -> Signal:
        source = record.source
        return Signal(
            *(record.name, source, record.destination, channels, record.demand),
            needed=10 ** (owed_scheme(self.config.plan, record).needed_snr_db / 10),
            leaks=self.leakages.of(source, self.frequencies.error_hz(source) or 0),
            power=link.power.share if link else 1.0,
            adjustable=not record.fixed_power and self.roster.nodes[source].crystal is not None,
            unexplained=link.power.unexplained if link and channels else 0.0,
        )

    def _admission(self, others: Budget, record: LinkRecord) -> Admission:
        """A link that exists is not kept off the air for a path that has grown weak."""
        link = self.grants.links.get(record.name)
        return Admission(others, self._signal(record, 0, link), is_owed=link is None)

    def _all_work(
        self, others: Budget, records: Sequence[LinkRecord], masks: Sequence[int]
    ) -> bool:
        for place, (record, mask) in enumerate(zip(records, masks, strict=True), 1):
            admission = self._admission(others, record)
            if not admission.works(mask):
                return False
            if place < len(records):
                others = admission.admitted(mask)
            else:  # it is about to be the current one
                self._latest = self.paths.version, admission.with_it_on(mask)
        return True

    def _search_in_turn(
        self, others: Budget, records: Sequence[LinkRecord], question: Question
    ) -> Choice:
        waiting, proved = iter(records), False

        def place(wish: Wish) -> int:
            nonlocal others, proved
            admission = self._admission(others, next(waiting))
            problem, idle = _posed(wish, question)
            mask, proved = _search(admission, problem, idle, len(others.signals) + len(records))
            if not mask:
                raise _refusal(admission, problem)
            others = admission.admitted(mask)
            return mask

        return Choice(question.in_turn(place), optimal=proved and len(records) == 1)

    def _spare_incumbents(
        self, others: Budget, record: LinkRecord, question: Question, choice: Choice
    ) -> Choice:
        """Keeps its mirror off them, if that costs no guard."""
        plan, busy = self.config.plan, self.occupancy.busy
        if not (busy and self.leakages.has_mirror(record.source)):
            return choice
        # A mirror's mirror is where it came from.
        image = emission.mirror(plan, busy, self._signal(record, 0, None).leaks.carrier_subcarrier)
        harmful = mask_of(np.flatnonzero(image > 0.25).tolist())
        if not choice.masks[0] & harmful:
            return choice
        problem, idle = _posed(question.wishes[0], question)
        admission = self._admission(others, record)
        mask, _ = _search(admission, avoiding(problem, harmful), idle, 4 * len(others.signals))
        costs = (new_guards(each, problem, idle) for each in (mask, choice.masks[0]))
        return choice._replace(masks=(mask,)) if mask and next(costs) <= next(costs) else choice


def decibels(ratio: float) -> float:
    return round(10 * math.log10(ratio), 1)


def _describe(shortfall: Shortfall, newcomer: str) -> str:
    victim, missing, culprit = shortfall
    lacks = f"{max(decibels(missing), 0.1):g} dB short"
    hurt = "it" if victim.name == newcomer else f"link {victim.name}"
    if culprit is None:
        return f"{hurt} would be {lacks}, as its signal is too weak"
    by = f"link {culprit.signal.name}"
    by = "its own source" if culprit.signal is victim else by
    return f"{hurt} would be {lacks}, mostly by the {culprit.cause} of {by}"


def _posed(wish: Wish, question: Question) -> tuple[Problem, int]:
    problem = pose(wish.band_map, wish.demand, question.guard, wish.max_fragments, question.reuse)
    return problem, idle_of(wish.band_map, question.guard)


def _search(admission: Admission, problem: Problem, idle: int, links: int) -> Found:
    tries = max(_FEWEST_TRIES, _WORK // (links + 10))
    return cheapest(avoiding(problem, admission.hopeless_channels()), idle, admission.works, tries)


def _refusal(admission: Admission, problem: Problem) -> Infeasible:
    """By the least bad of a few places, spread over the room that there is."""
    usable = [channel for block in problem.blocks for channel in block]
    if len(usable) < problem.demand:
        return Infeasible("No room is left for these links, once the first are where they work.")
    starts = np.linspace(0, len(usable) - problem.demand, _TRIES_FOR_A_REFUSAL).round().astype(int)
    masks = [mask_of(usable[start : start + problem.demand]) for start in np.unique(starts)]
    shortfalls = [admission.shortfall(mask) for mask in masks]
    least = min(shortfalls, key=lambda each: each.missing if each.missing > 1 else math.inf)
    name = admission.newcomer.name
    if least.victim.name == name:
        remedy = "ask for a slower mcs or a lower rate, or mend the path"
    elif admission.newcomer.adjustable:
        remedy = "ask for fewer channels, or move the antennas apart"
    else:
        remedy = "its power is fixed, so lower its gain, or move the antennas apart"
    return OverBudget(name, f"at best {_describe(least, name)}", remedy)
