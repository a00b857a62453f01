"""Smoothing of a long series in overlapping windows of time, on this machine or on a cluster."""
