"""shorefield: complete maps through time from gappy measurements.

This folder is both the QGIS plugin and the Python package. Scripts use `shorefield.engine`.
"""

__version__ = "0.1.0"
