"""Guard-band-aware channel assignment, after Uyanik, Abdel-Rahman and Krunz (GLOBECOM 2013).

Pure functions from a map and a demand to channels. docs/algorithms.md gives the proofs in outline.
"""

from guardband_controller.assign.algorithms import BUILT_IN, DEFAULT_EPSILON, MEMORYLESS
from guardband_controller.assign.batch import assign_batch
from guardband_controller.assign.plugins import AlgorithmError, check_algorithm
from guardband_controller.assign.problem import MAX_MAP_CHANNELS, Problem
from guardband_controller.assign.results import Assignment, Batch
from guardband_controller.assign.single import assign

__all__ = [
    "BUILT_IN",
    "DEFAULT_EPSILON",
    "MAX_MAP_CHANNELS",
    "MEMORYLESS",
    "AlgorithmError",
    "Assignment",
    "Batch",
    "Problem",
    "assign",
    "assign_batch",
    "check_algorithm",
]
