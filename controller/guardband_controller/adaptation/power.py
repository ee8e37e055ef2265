"""Power control, and the check of each link's budget against what its destination measures.

1. An attenuation rides on its source's leases, and the source says when it is in force.
2. A link starts only once others have been turned down for it, or have had the time for that.
3. The model alone moves no running link. That takes a link that really fails.
"""

import math
from dataclasses import dataclass
from math import inf

import numpy as np

from guardband_controller.budget.model import Budget
from guardband_controller.budget.power import COMFORT, LEAST_MARGIN, MARGIN, fair_powers, targets_of
from guardband_controller.effects import Effects
from guardband_controller.ledger.holdings import Link
from guardband_controller.ledger.ledger import Grants
from guardband_controller.nodes.roster import Node
from guardband_controller.occupancy.occupancy import TRANSIT_S
from guardband_controller.placement.budgets import Budgets
from guardband_controller.placement.placer import Placement
from guardband_protocol.calibration import Attenuations

_STEP_DB = 0.5
_WORTH_CHANGING_DB = 2.0
_DOUBT = 1.25  # of a measured SINR
_FORGETTING = 0.8
_DISTURBING = 2.0  # times the noise
_FADE = 10.0  # that is assumed at each look, of a link that was turned down and is heard no more
_LOOKS_TO_FAIL = 2
_RETRY_S = 5.0


@dataclass
class Powers:
    grants: Grants
    budgets: Budgets
    placement: Placement
    effects: Effects

    def __post_init__(self) -> None:
        self._look_s = max(self.budgets.config.heartbeat_s, TRANSIT_S)
        self._look_at = self._retry_at = self._awaited_until = -inf
        self._layout, self._figures = -1, (0, 0)
        self._planned: Budget | None = None
        self._awaited: set[Link] = set()

    def hear(self, node: Node, attenuations: Attenuations, now: float) -> None:
        in_force = dict(attenuations)
        for link in self.grants.by_node[node.name]:
            if link.source is node:
                link.power.confirm(in_force.get(link.record.name, 0), now + TRANSIT_S)

    def advance(self, now: float) -> bool:
        """Before the ledger's steps. Says whether links should be reviewed."""
        review = False
        if self.budgets.in_use:
            if now >= self._look_at:
                self._look_at = now + self._look_s
                review = self._watch(now) | self._retry(now)
                self._plan(now, only_if_short=False)
            elif self._layout != self.grants.layout:
                self._plan(now, only_if_short=True)
        if self._awaited:
            self._awaited = {each for each in self._awaited if each.sending and each.power.is_due}
        self.grants.starts_wait = bool(self._awaited) and now < self._awaited_until
        return review

    def _plan(self, now: float, *, only_if_short: bool) -> None:
        self._layout, budget = self.grants.layout, self.budgets.current()
        targets = targets_of(budget)
        before = np.minimum(budget.worst_sinr(budget.powers), targets)
        if budget is self._planned or (only_if_short and (before >= targets).all()):
            return
        self._planned = budget
        links = [self.grants.links[signal.name] for signal in budget.signals]
        powers = fair_powers(budget, np.array([link.power.ceiling for link in links]))
        after = np.minimum(budget.worst_sinr(powers), targets)
        wanted_db = np.abs(np.floor(-10 * np.log10(powers) / _STEP_DB + 1e-9)) * _STEP_DB
        changes_db = np.abs(wanted_db - [link.power.attenuation_db for link in links])
        restores = (changes_db > 0) & (wanted_db == 0)
        if not ((after > 1.15 * before) | (changes_db >= _WORTH_CHANGING_DB) | restores).any():
            return
        changed = [links[index] for index in np.flatnonzero(changes_db)]
        for link, db in zip(changed, wanted_db[changes_db > 0].tolist(), strict=True):
            self._set(link, db)
        for source in dict.fromkeys(link.source for link in changed):
            self.grants.renew(source, now)
        if only_if_short:
            self._awaited, self._awaited_until = set(changed), now + TRANSIT_S

    def _set(self, link: Link, attenuation_db: float) -> None:
        if bool(attenuation_db) != bool(link.power.attenuation_db):
            how = f"down by {attenuation_db:g} dB" if attenuation_db else "back up"
            why = "so that all links work" if attenuation_db else "as no link gains by less"
            self.effects.note("turned", link.record.name, f"{how}, {why}")
        link.power.set(attenuation_db)

    def _watch(self, now: float) -> bool:
        """Only links with traffic, as the SNR of others is long out of date."""
        budget, failing = self.budgets.current(), None
        sharing = {link for pair in self.grants.overlapping() for link in pair}
        for index, predicted in enumerate(budget.sinr().tolist()):
            link = self.grants.links[budget.signals[index].name]
            power, counters = link.power, link.source.counters.get(link.record.name)
            was_busy, power.is_busy = (
                power.is_busy,
                bool(counters and counters.packets > power.sent),
            )
            power.sent = counters.packets if counters else 0
            if not (was_busy and power.is_busy and link.sending and link.state == "active"):
                power.failures = 0
            elif power.measured_at == -inf and (not predicted or power.guessed_at > -inf):
                self._guess(link, float(budget.needed[index]), now)
            elif predicted and now > power.steady_from:
                fails = self._compare(link, budget, index, predicted, now)
                power.failures = (power.failures + 1) * fails
            # Links whose pauses happen to coincide do not sense each other.
            if link in sharing and (power.failures or power.unexplained > _DISTURBING):
                self.grants.isolation.disturb(link.destination.name, now)
            elif failing is None and power.failures >= _LOOKS_TO_FAIL and now >= power.mend_at:
                power.mend_at, failing = now + _RETRY_S, index
        return failing is not None and self._mend(budget, failing)

    def _compare(
        self, link: Link, budget: Budget, index: int, predicted: float, now: float
    ) -> bool:
        """Says whether the link fails."""
        power, needed = link.power, float(budget.needed[index])
        if now > max(power.measured_at, power.steady_from) + 2 * self._look_s:
            if power.attenuation_db:
                self.budgets.paths.fade(link.source.name, link.destination.name, _FADE)
            return True
        if power.measured_at < power.steady_from:
            return False
        measured, signal = 10 ** (power.sinr_db / 10), power.share * float(budget.own[index])
        excess = signal / (_DOUBT * measured) - signal / predicted
        excess = max(excess * (measured < COMFORT * needed), _FORGETTING * power.unexplained)
        power.unexplained = excess if excess > 0.1 else 0.0
        return measured < needed

    def _guess(self, link: Link, needed: float, now: float) -> None:
        """Others may drown a link that was never heard. For a while it is taken to be faint."""
        power, paths = link.power, self.budgets.paths
        if power.guessed_at == -inf and now > power.steady_from + self._look_s:
            power.guessed_at = now
            paths.measure_level(*link.pair, 10 * math.log10(2 * MARGIN * needed))
        elif now < power.guessed_at + _RETRY_S:
            power.failures += 1
        elif power.failures:
            power.failures = 0
            paths.lose(*link.pair)

    def _mend(self, budget: Budget, index: int) -> bool:
        link = self.grants.links[budget.signals[index].name]
        bare = budget.worst_sinr(budget.powers, as_modelled=True)[index]
        alone = budget.own[index] / budget.needed[index]
        worst = budget.disturbers(budget.powers, 1)[index]
        if bare > LEAST_MARGIN * budget.needed[index] or alone < LEAST_MARGIN or not worst:
            return False
        culprit, cause, level = worst[0]
        why = f"link {link.record.name} fails by the {cause} of link {culprit.name}"
        why += f", {10 * math.log10(level):.0f} dB over the noise"
        self.placement.part(link, self.grants.links[culprit.name], why)
        return True

    def _retry(self, now: float) -> bool:
        """Links that found no place that works try again once the figures have changed."""
        figures = self.budgets.paths.version, self.budgets.leakages.version
        if now < self._retry_at or figures == self._figures:
            return False
        self._retry_at, self._figures = now + _RETRY_S, figures
        waiting = [link for link in self.grants.links.values() if link.over_budget]
        for link in waiting:
            link.no_room_beside = None
        return bool(waiting)
