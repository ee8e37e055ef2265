"""Guard-band-aware spectrum assignment for SDR testbeds."""

from importlib import import_module
from typing import TYPE_CHECKING

from guardband_protocol.errors import BadInput, ControllerError, GuardbandError, Infeasible

if TYPE_CHECKING:
    from guardband.air_radio import AirRadio
    from guardband.client import Client
    from guardband.experiments.simulation import simulate
    from guardband.survey import Survey, sense
    from guardband_controller.assign import Assignment, Batch, Problem, assign, assign_batch
    from guardband_protocol.plan import BandPlan
else:
    # Every command imports this package, so these load when they are first used.
    _HOMES = {"Client": "guardband.client", "BandPlan": "guardband_protocol.plan"}
    _HOMES |= {"AirRadio": "guardband.air_radio", "simulate": "guardband.experiments.simulation"}
    _HOMES |= {"Survey": "guardband.survey", "sense": "guardband.survey"}

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = import_module(_HOMES.get(name, "guardband_controller.assign"))
        return globals().setdefault(name, getattr(home, name))

    def __dir__():
        return sorted({*globals(), *__all__})


__all__ = [
    "AirRadio",
    "Assignment",
    "BadInput",
    "BandPlan",
    "Batch",
    "Client",
    "ControllerError",
    "GuardbandError",
    "Infeasible",
    "Problem",
    "Survey",
    "assign",
    "assign_batch",
    "sense",
    "simulate",
]
