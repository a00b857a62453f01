"""The engine inside QGIS: Processing algorithms, and layers in and out."""
