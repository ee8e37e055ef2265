"""Holds each link's budget against what its destination measures, and parts links that fail.

The model alone moves no running link. That takes one with traffic that really fails, as the SNR of
an idle one is long out of date.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from math import inf

from guardband_controller.adaptation.delivery import Deliveries
from guardband_controller.adaptation.power import Powers
from guardband_controller.assign.steps import UNLIMITED, Allowance
from guardband_controller.budget.forecast import Forecast, forecast
from guardband_controller.budget.model import Budget
from guardband_controller.budget.power import COMFORT, LEAST_MARGIN, MARGIN
from guardband_controller.calibration.paths import Paths
from guardband_controller.causes import Interference
from guardband_controller.config import TRANSIT_S
from guardband_controller.effects import Planner
from guardband_controller.ledger.holdings import Link, Transition, is_settled
from guardband_controller.ledger.ledger import Ledger
from guardband_controller.ledger.life import State
from guardband_controller.placement.broker import AlgorithmBroker, Pending
from guardband_controller.placement.budgets import Budgets
from guardband_controller.placement.placer import Placer
from guardband_controller.placement.searches import AsAsked
from guardband_controller.placement.sharing_check import SharingCheck
from guardband_controller.testbed import Testbed
from guardband_protocol.errors import GuardbandError

# Tuned. benchmarks/racks.py would show better values.
_SINR_TOLERANCE = 1.25  # of a measurement: 1 dB
_FORGETTING = 0.8  # of what the model does not explain, at each look
_DISTURBING = 2.0  # times the noise
_FADE = 10.0  # assumed at each look, if a link that was turned down is no longer heard
_LOOKS_TO_FAIL = 2
_RETRY_S = 5.0


@dataclass
class _Watch:
    """Of one link, for one spell on the air. Any transition ends that."""

    sent: int | None = None
    was_loaded: bool = False
    failures: int = 0
    unexplained: float = 0.0
    separate_at: float = -inf


@dataclass(frozen=True)
class ForecastSearch(AsAsked):
    budget: Budget

    def solve(self, allowance: Allowance = UNLIMITED) -> dict[str, Forecast]:
        return forecast(self.budget, allowance)


@dataclass(eq=False)
class InterferenceWatch:
    testbed: Testbed
    ledger: Ledger
    paths: Paths
    budgets: Budgets
    broker: AlgorithmBroker
    placer: Placer
    sharing_check: SharingCheck
    powers: Powers
    deliveries: Deliveries

    def __post_init__(self) -> None:
        self._look_s = max(self.testbed.config.heartbeat_s, TRANSIT_S)
        self._look_at = -inf
        self._watches: dict[Link, _Watch] = {}
        self._failing: tuple[Link, Forecast] | None = None
        """The one that a place is being searched for."""
        self._guessed_at: dict[Link, float] = {}
        """When a level was made up for a link, as it was never heard."""
        self.ledger.events.on(Transition, self._follow)

    def advance(self) -> None:
        if self.budgets.in_use and self.testbed.now >= self._look_at and self.broker.has_time:
            with suppress(Pending, GuardbandError), self.broker.asking(self):
                search = ForecastSearch(self.budgets.current())
                self.budgets.forecasts = self.broker.solve(self, None, Planner.POWERS, search)
                self._look_at = self.testbed.now + self._look_s
                self._look(self.budgets.forecasts)
                self.powers.plan_anew()
        if self._failing and self.broker.has_time:
            with suppress(Pending):
                if watch := self._watches.get(self._failing[0]):
                    self._separate(*self._failing)
                    watch.separate_at = self.testbed.now + _RETRY_S
                self._failing = None

    def _look(self, forecasts: dict[str, Forecast]) -> None:
        now, failing = self.testbed.now, None
        for link in [link for link in self.ledger.links.values() if link.state is State.ON_AIR]:
            watch = self._watches.get(link) or self._watches.setdefault(link, _Watch())
            counters, predicted = link.source.counters.get(link.name), forecasts.get(link.name)
            sent = counters.packets if counters else 0
            is_loaded = watch.sent is not None and sent > watch.sent
            if not (watch.was_loaded and is_loaded and is_settled(link)):
                watch.failures = 0
            elif not self._was_heard(link) and (not predicted or link in self._guessed_at):
                self._guess(link, watch)
            elif predicted and now > self.powers.of[link].steady_from:
                watch.failures = watch.failures + 1 if self._fails(link, watch, predicted) else 0
            watch.sent, watch.was_loaded = sent, is_loaded
            is_disturbed = watch.failures or watch.unexplained > _DISTURBING
            if is_disturbed and self.sharing_check.blame_sharing(link):
                continue
            if predicted and watch.failures >= _LOOKS_TO_FAIL and now >= watch.separate_at:
                failing = failing or (link, predicted)
        self._failing = self._failing or failing

    def _fails(self, link: Link, watch: _Watch, predicted: Forecast) -> bool:
        power, heard = self.powers.of[link], self.deliveries.of[link]
        if self.testbed.now > max(heard.sinr_at, power.steady_from) + 2 * self._look_s:
            if power.attenuation_db:
                self.paths.fade(*link.spec.pair, _FADE)
            return True
        if heard.sinr_at < power.steady_from:
            return False
        measured, signal = 10 ** (heard.sinr_db / 10), power.share * predicted.own
        excess = signal / (_SINR_TOLERANCE * measured) - signal / predicted.sinr
        matters = measured < COMFORT * predicted.needed
        excess = max(excess if matters else 0, _FORGETTING * watch.unexplained)
        watch.unexplained = excess if excess > 0.1 else 0.0
        self.budgets.adjust(link, unexplained=watch.unexplained)
        return measured < predicted.needed

    def _guess(self, link: Link, watch: _Watch) -> None:
        """Others may drown a link that was never heard. For a while it is taken to be faint."""
        now, guessed_at = self.testbed.now, self._guessed_at.get(link, -inf)
        if guessed_at == -inf and now > self.powers.of[link].steady_from + self._look_s:
            self._guessed_at[link] = now
            needed_db = link.spec.owed_scheme(self.ledger.plan).needed_snr_db
            self.paths.measure_level(*link.spec.pair, needed_db + 10 * math.log10(2 * MARGIN))
        elif now < guessed_at + _RETRY_S:
            watch.failures += 1
        elif watch.failures:
            watch.failures = 0
            self.paths.lose(*link.spec.pair)

    def _separate(self, link: Link, predicted: Forecast) -> None:
        """Only if the model agrees that it fails, and that another link is why."""
        least = LEAST_MARGIN * predicted.needed
        if predicted.worst_sinr_as_modelled <= least <= predicted.own and predicted.interferers:
            signal, flaw, level = predicted.interferers[0]
            if culprit := self.ledger.links.get(signal.name):
                cause = Interference(link.name, culprit.name, flaw, 10 * math.log10(level))
                self.placer.separate(link, culprit, cause, is_sure=self._was_heard(link))

    def _was_heard(self, link: Link) -> bool:
        return self.deliveries.of[link].sinr_at > -inf

    def _follow(self, event: Transition) -> None:
        if isinstance(link := event.holding, Link):
            if self._watches.pop(link, None) and link.state is not State.RELEASED:
                self.budgets.adjust(link, unexplained=0.0)
            if link.state in (State.SUSPENDED, State.RELEASED):
                self._guessed_at.pop(link, None)
