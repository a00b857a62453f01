"""Penalised smoothing in space and time, with error bars."""

from .fit import SmoothFit
from .smoother import Smoother

__all__ = ["SmoothFit", "Smoother"]
