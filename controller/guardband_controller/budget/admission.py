"""Where more links work, and leave the others working."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from guardband_controller.assign.steps import Allowance
from guardband_controller.budget.couplings import Couplings, batches, couplings_of, ranges
from guardband_controller.budget.emission import (
    Indices,
    Powers,
    mask_where,
    mirror_of,
    skirt_by_distance,
)
from guardband_controller.budget.model import Budget, Signal
from guardband_controller.budget.power import kept_targets, least_powers, target_for, targets_of

_TOLERANCE = 1.02  # more than the rounding in `least_powers`, so that no place is lost to it
_TO_BLAME = 0.25  # of the noise, which is 1 dB of SINR


class Newcomer(NamedTuple):
    signal: Signal
    """Without channels."""
    is_new: bool
    """A link that exists already is not kept off the air for a path that has grown weak."""


class Shortfall(NamedTuple):
    """Why a newcomer does not work even in its best place. Links go by their names."""

    newcomer: str
    victim: str
    missing_db: float
    culprit: str | None
    """None if it is the noise."""
    cause: str | None

    def __str__(self) -> str:
        hurt = "it" if self.victim == self.newcomer else f"link {self.victim}"
        lacks = f"at best {hurt} would be {max(round(self.missing_db, 1), 0.1):g} dB short"
        if self.culprit is None:
            return f"{lacks}, as its signal is too weak"
        by = "its own source" if self.culprit == self.victim else f"link {self.culprit}"
        return f"{lacks}, mostly by the {self.cause} of {by}"


class Admission:
    """Tries newcomers beside the others, in turn. All powers may change for their sake."""

    def __init__(self, others: Budget, newcomers: Sequence[Newcomer], allowance: Allowance) -> None:
        allowance.spend(20 + 2 * len(newcomers))
        self.others, self.allowance = others, allowance
        """With the newcomers that have been admitted."""
        self._running, self._waiting = others, [each.signal for each in newcomers]
        levels = np.array([others.own(each) for each in self._waiting])
        targets = target_for(levels, np.array([each.needed for each in self._waiting]))
        is_new = np.array([each.is_new for each in newcomers], bool)
        self._owed = np.where(is_new | (levels >= targets), targets, levels / 2)

    @property
    def newcomer(self) -> Signal:
        """The one whose turn it is."""
        return self._waiting[0]

    def works(self, *masks: int) -> bool:
        """With the next newcomers on these channels."""
        model = self._evaluate(self._with(masks))
        as_it_is = model.worst_sinr(model.powers)
        if (as_it_is >= targets_of(model)).all():  # which spares evaluating the others alone
            return True
        targets = self._targets[: len(as_it_is)]
        return (
            bool((as_it_is >= targets).all())
            or least_powers(model, targets, self.allowance, stop_early=True)[1]
        )

    def admit(self, mask: int) -> None:
        """The turn passes to the next newcomer, if there is one."""
        if self._waiting[1:]:
            self.others = self._with([mask])
            del self._waiting[0]

    def shortfall(self, mask: int) -> Shortfall:
        """Of the link that is worst off, once powers have done what they can."""
        model = self._evaluate(self._with([mask]))
        targets = self._targets[: len(model.signals)]
        powers, _ = least_powers(model, targets, self.allowance)
        missing = targets / model.worst_sinr(powers)
        index = int(missing.argmax())
        missing_db = 10 * math.log10(missing[index]) if missing[index] else -math.inf
        worst = model.disturbers(powers, 1, self.allowance, range(index, index + 1))[index]
        culprit = next((each for each in worst if each.level > _TO_BLAME), None)
        blame = (culprit.signal.name, culprit.cause) if culprit else (None, None)
        return Shortfall(self.newcomer.name, model.signals[index].name, missing_db, *blame)

    def hopeless_channels(self) -> int:
        """The channels that are part of no mask that works. The rest may still fail together."""
        others, signal, allowance = self.others, self.newcomer, self.allowance
        model, level = self._evaluate(others), others.own(signal)
        targets, target = self._targets[: len(model.signals)], self._targets[len(model.signals)]
        least, _ = least_powers(model, targets, allowance)
        power = np.zeros(others.plan.channels)
        if level:
            power = target / level * others.disturbance_for(signal, least, allowance)
        hopeless = power > _TOLERANCE
        if not (signal.adjustable and level):
            power[:] = signal.power
        most = np.where(model.adjustable, 1, model.powers)
        bearable = (most * model.own)[model.owners] / targets[model.owners]
        headroom = np.maximum(bearable - model.disturbance(least), 0)
        return mask_where(hopeless) | self._harmful(model, power * ~hopeless, headroom)

    def _harmful(self, model: Couplings, power: Powers, headroom: Powers) -> int:
        """The channels from which the newcomer, at its `power` there, alone spoils some cell."""
        signal, plan, levels = self.newcomer, self.others.plan, self.others.levels
        self.allowance.spend(100 + len(model.signals) // 3 + len(model.cells) // 8)
        heard = [levels.get(each.destination, {}).get(signal.source, 0.0) for each in model.signals]
        gains = np.array(heard)[model.owners]
        cells, bearable = (
            model.cells[gains > 0],
            _TOLERANCE * headroom[gains > 0] / gains[gains > 0],
        )
        skirt, harmful = skirt_by_distance(plan), np.zeros(plan.channels, bool)

        def check(firsts: Indices, stops: Indices, image: float) -> None:
            firsts, stops = np.clip([firsts, stops], 0, plan.channels)
            self.allowance.spend(int((stops - firsts).sum()) // 30)
            for batch in batches(stops - firsts):
                which, channels = ranges(firsts[batch], (stops - firsts)[batch])
                leak = skirt[np.abs(channels - cells[batch][which])] + image
                harmful[channels[power[channels] * leak > bearable[batch][which]]] = True

        # Only as far from each cell as the skirt can matter, and where the IQ image comes from.
        envelope = np.maximum.accumulate(skirt[::-1]) * power.max()
        reach = plan.channels - np.searchsorted(envelope, bearable)
        check(cells - reach, cells + reach, 0)
        axis, upper_share = mirror_of(plan, signal.leaks.carrier_subcarrier)
        for top, share in ((axis, 1 - upper_share), (axis + 1, upper_share)):
            check(top - 1 - cells, top - cells, signal.leaks.mirror * share)
        return mask_where(harmful)

    @cached_property
    def _targets(self) -> Powers:
        """Of the others and of all newcomers. Set once, so that a batch cannot wear them down."""
        return np.append(kept_targets(self._evaluate(self._running)), self._owed)

    def _with(self, masks: Sequence[int]) -> Budget:
        others = self.others
        placed = [
            each._replace(channels=mask) for each, mask in zip(self._waiting, masks, strict=False)
        ]
        return Budget(others.plan, others.levels, [*others.signals, *placed], others)

    def _evaluate(self, budget: Budget) -> Couplings:
        model = couplings_of(budget, self.allowance)
        self.allowance.spend(2 * model.round_steps)
        return model
