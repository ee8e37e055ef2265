"""Guard-band-aware spectrum assignment for SDR testbeds."""

from guardband.client import Client
from guardband_controller.assign import Assignment, Batch, Problem, assign, assign_batch
from guardband_protocol.errors import BadInput, ControllerError, GuardbandError, Infeasible
from guardband_protocol.plan import BandPlan

__all__ = [
    "Assignment",
    "BadInput",
    "BandPlan",
    "Batch",
    "Client",
    "ControllerError",
    "GuardbandError",
    "Infeasible",
    "Problem",
    "assign",
    "assign_batch",
]
