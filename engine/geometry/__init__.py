"""Outlines, meshes, point location and the choice of projection."""
