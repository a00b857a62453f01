"""Means, trends and time above a limit from a fitted smoothing, with their errors."""
