"""What the budget predicts for each link, at the powers that are in force."""

import math
from typing import NamedTuple

from guardband_controller.assign.steps import Allowance
from guardband_controller.budget.couplings import couplings_of
from guardband_controller.budget.model import Budget, Disturbance

_INTERFERERS = 3


class Forecast(NamedTuple):
    """Linear ratios. Levels count from the destination's noise in one channel."""

    own: float
    """The level of its source at full power."""
    signal: float
    sinr: float
    """Over all of its channels, as its destination measures it."""
    needed: float
    worst_sinr: float
    worst_sinr_as_modelled: float
    """Without what its destination reports beyond the model."""
    interferers: tuple[Disturbance, ...]
    """The worst three, worst first."""


def forecast(budget: Budget, allowance: Allowance) -> dict[str, Forecast]:
    """By name, for the links that were heard."""
    allowance.spend(1)
    if budget.forecasts is None:
        model = couplings_of(budget, allowance)
        allowance.spend(6 * len(model.signals) + 3 * model.round_steps)
        powers = model.powers
        disturbers = model.disturbers(powers, _INTERFERERS, allowance, range(len(powers)))
        columns = (
            *(model.own, powers * model.own, model.sinr(), model.needed),
            *(model.worst_sinr(powers), model.worst_sinr(powers, as_modelled=True)),
        )
        rows = zip(budget.signals, *(column.tolist() for column in columns), strict=True)
        budget.forecasts = {
            link.name: Forecast(own, signal, sinr, needed, worst, bare, tuple(disturbers[index]))
            for index, (link, own, signal, sinr, needed, worst, bare) in enumerate(rows)
            if own
        }
    return budget.forecasts


def decibels(ratio: float) -> float:
    return round(10 * math.log10(ratio), 1)
