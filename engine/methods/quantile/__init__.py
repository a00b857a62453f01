"""Quantile maps that never cross, and the chance of exceeding a limit."""

from .fit import CHANCE, QuantileFit, column_of
from .regression import QuantileRegression

__all__ = ["CHANCE", "QuantileFit", "QuantileRegression", "column_of"]
