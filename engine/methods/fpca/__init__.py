"""Functional principal components of incomplete data (Palummo, Arnone, Formaggia and Sangalli)."""

from .analysis import FunctionalPCA
from .fit import FpcaFit

__all__ = ["FpcaFit", "FunctionalPCA"]
