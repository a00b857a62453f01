"""A bound is a number, as in earlier models, or the word that lifts it."""

import numpy as np
from in_qgis import lake, pixels, stations


def test_the_minimum_is_a_number_or_none(run, tmp_path):
    shared = {"POINTS": stations(), "DOMAIN": lake(), "NODES": 40, "KNOTS": 4}
    free = pixels(run("smooth", **shared, MINIMUM="none", OUTPUT=tmp_path / "a.tif")["OUTPUT"])
    middle = round(float(np.nanmedian(free)), 1)
    cut = pixels(run("smooth", **shared, MINIMUM=middle, OUTPUT=tmp_path / "b.tif")["OUTPUT"])
    assert np.nanmin(free) < np.nanmin(cut) == np.float32(middle)
