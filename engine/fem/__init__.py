"""Finite elements in space, splines in time, and the penalties built from them."""
