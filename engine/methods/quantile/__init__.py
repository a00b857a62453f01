"""Quantile maps that never cross, and the chance of exceeding a limit."""

from .fit import CHANCE, STD_ERROR, QuantileFit, column_of
from .regression import QuantileRegression

__all__ = ["CHANCE", "STD_ERROR", "QuantileFit", "QuantileRegression", "column_of"]
