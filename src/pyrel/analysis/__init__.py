"""Jobs that read an equilibrium's paths."""

from pyrel.analysis.comparison import Comparison, compare
from pyrel.analysis.estimation.job import EstimateResult, estimate
from pyrel.analysis.sensitivity import Sensitivities, sensitivities
from pyrel.analysis.simulation import SimulationResult, simulate

__all__ = [
    "Comparison",
    "EstimateResult",
    "Sensitivities",
    "SimulationResult",
    "compare",
    "estimate",
    "sensitivities",
    "simulate",
]
