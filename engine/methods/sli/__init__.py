"""Stochastic KernelField Interaction interpolation (Hristopulos and Agou)."""

from .estimator import DISTANCES, METRICS, SLI
from .fit import SLIFit
from .neighbours import KERNELS

__all__ = ["DISTANCES", "KERNELS", "METRICS", "SLI", "SLIFit"]
