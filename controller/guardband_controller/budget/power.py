"""How far each link is turned down.

More power for one link never helps another, so raising each to just what it needs, again and
again, ends at the least powers with which all work, if there are any (Yates, 1995). From there all
rise together, and each stops where it would harm a link that is worse off than itself.
"""

from collections.abc import Mapping

import numpy as np

from guardband_controller.assign.steps import Allowance
from guardband_controller.budget.couplings import Couplings, couplings_of
from guardband_controller.budget.emission import Powers
from guardband_controller.budget.model import Budget
from guardband_protocol.calibration import MAX_ATTENUATION_DB

MARGIN = 10 ** (3 / 10)
"""Over what its scheme needs. No link is turned down further, or disturbed more."""
LEAST_MARGIN = 10 ** (1 / 10)
"""For a link whose path gives no more."""
COMFORT = 10 ** (10 / 10)
"""No source is turned down for a link that has this margin."""

_LOWEST = 10 ** (-MAX_ATTENUATION_DB / 10)
_WEAK_LINKS_SHARE = 0.8  # of its SNR alone, which such a link keeps beside others
_SETTLED = 1.003
_ROUNDING = 1.05
_MOST_ROUNDS = 80
_CONCESSIONS_DB = (0, 0.5, 1, 2, 3)
_STEP = 10 ** (1.5 / 10)
_NOTICEABLE = 0.1  # of a cell's disturbance
_STEP_DB = 0.5
_WORTH_CHANGING_DB = 2.0
_WORTH_GAINING = 1.15  # 0.6 dB, which is more than one step


def plan_attenuations(
    budget: Budget, ceilings: Mapping[str, float], allowance: Allowance, *, only_if_short: bool
) -> dict[str, float]:
    """The new attenuation in dB of each link that should change. Empty if none is worth it."""
    model = couplings_of(budget, allowance)
    allowance.spend(100 + len(model.signals) // 4 + 2 * model.round_steps)
    targets = targets_of(model)
    before = np.minimum(model.worst_sinr(model.powers), targets)
    if only_if_short and (before >= targets).all():
        return {}
    names = [each.name for each in budget.signals]
    powers = fair_powers(model, np.array([ceilings.get(name, 1.0) for name in names]), allowance)
    after = np.minimum(model.worst_sinr(powers), targets)
    wanted_db = np.abs(np.floor(-10 * np.log10(powers) / _STEP_DB + 1e-9)) * _STEP_DB
    # Rounded, as a power does not turn back into exactly the decibels that it came from.
    changes_db = np.abs(wanted_db + 10 * np.log10(model.powers)).round(6)
    restores = (changes_db > 0) & (wanted_db == 0)
    gains = after > _WORTH_GAINING * before
    if not (gains | (changes_db >= _WORTH_CHANGING_DB) | restores).any():
        return {}
    return {names[at]: float(wanted_db[at]) for at in np.flatnonzero(changes_db).tolist()}


def targets_of(model: Couplings) -> Powers:
    """The SINR that each link is owed."""
    return target_for(model.own, model.needed)


def target_for(level: Powers, needed: Powers) -> Powers:
    return np.clip(_WEAK_LINKS_SHARE * level, needed * LEAST_MARGIN, needed * MARGIN)


def kept_targets(model: Couplings) -> Powers:
    """A link that is short already is owed what it has."""
    return np.minimum(targets_of(model), model.worst_sinr(model.powers) / _SETTLED**4)


def least_powers(
    model: Couplings, targets: Powers, allowance: Allowance, *, stop_early: bool = False
) -> tuple[Powers, bool]:
    """Says too whether they meet the targets. If not, some link is at full power and short."""
    allowance.spend(20)
    own = np.maximum(model.own, _LOWEST)
    lowest = np.minimum(np.maximum(MARGIN * model.needed / own, _LOWEST), 1)
    powers = lowest = np.where(model.adjustable, lowest, model.powers)
    highest = np.where(model.adjustable, 1, model.powers)
    for _ in range(_MOST_ROUNDS):
        allowance.spend(model.round_steps)
        wanted = powers * targets / model.worst_sinr(powers)
        allowed = np.minimum(np.maximum(wanted, lowest), highest)
        settled = not np.count_nonzero(allowed > powers * _SETTLED)
        if settled or stop_early:
            enough = not np.count_nonzero(wanted > allowed * _SETTLED)
            if settled or not enough:
                return allowed, enough
        powers = allowed
    return powers, False


def fair_powers(model: Couplings, ceilings: Powers, allowance: Allowance) -> Powers:
    """A link goes above its ceiling only until it is comfortable."""
    targets = targets_of(model)
    powers = _nearest_powers(model, targets, allowance)
    # By cell, and as margins: over what the link's scheme needs.
    alone = (model.own / model.needed)[model.owners]
    before = powers[model.owners] * alone / model.disturbance(powers)
    rising, margins = model.adjustable, model.worst(before)
    owed = np.minimum(targets / model.needed, margins)[model.owners] / _ROUNDING
    while True:
        allowance.spend(2 * model.round_steps)
        tops = np.where(margins < COMFORT, 1, ceilings)
        if not np.count_nonzero(rising := rising & (powers < tops)):
            return powers
        trial = np.where(rising, np.minimum(powers * _STEP, tops), powers)
        shares = model.shares(trial)
        disturbance = model.sum_up(shares)
        after = trial[model.owners] * alone / disturbance
        if np.count_nonzero(hurt := after < np.minimum(before, COMFORT)):
            blamed = model.couplings_into(hurt.nonzero()[0])
            blamed = blamed[rising[model.disturbing[blamed]]]
            links, cells = model.disturbing[blamed], model.disturbed[blamed]
            shares = shares[blamed] / disturbance[cells]
            np.maximum.at(largest := np.zeros(len(after)), cells, shares)
            unfair = (shares > _NOTICEABLE) & (margins[links] >= after[cells])
            breaking = (after < owed)[cells] & (2 * shares > largest[cells])
            if len(stopping := links[unfair | breaking]):
                rising[stopping] = False
                continue
        powers, before, margins = trial, after, model.worst(after)


def _nearest_powers(model: Couplings, targets: Powers, allowance: Allowance) -> Powers:
    """Lowers the targets a little if they cannot all be met, or all would end at full power."""
    tried = []
    for concession_db in _CONCESSIONS_DB:
        allowance.spend(2 * model.round_steps)
        powers, enough = least_powers(model, targets / 10 ** (concession_db / 10), allowance)
        met = np.minimum(model.worst_sinr(powers) / targets, 1)
        tried.append((np.log(met).sum(), powers))
        if enough:
            break
    return max(tried, key=lambda each: each[0])[1]
