"""Stochastic KernelField Interaction interpolation (Hristopulos and Agou)."""

from .estimator import DISTANCES, METRICS, MODELS, SLI
from .fit import SLIFit
from .neighbours import KERNELS

__all__ = ["DISTANCES", "KERNELS", "METRICS", "MODELS", "SLI", "SLIFit"]
