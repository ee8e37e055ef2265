"""Guard-band-aware spectrum assignment for SDR testbeds."""

from guardband_protocol.errors import BadInput, ControllerError, GuardbandError, Infeasible
from guardband_protocol.plan import BandPlan

__all__ = ["BadInput", "BandPlan", "ControllerError", "GuardbandError", "Infeasible"]
