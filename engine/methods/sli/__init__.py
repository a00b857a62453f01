"""Stochastic Local Interaction interpolation (Hristopulos and Agou)."""

from .estimator import METRICS, SLI
from .fit import SLIFit
from .kernels import KERNELS

__all__ = ["KERNELS", "METRICS", "SLI", "SLIFit"]
