"""What stands in for calls that the oldest libraries lack. scripts/test_oldest.sh runs on those."""

import subprocess
import sys

import numpy as np
import pytest
import shapely.validation
from scipy.interpolate import BSpline
from shapely.geometry import Polygon

from shorefield.engine.fem.time import _design_matrix
from shorefield.engine.geometry.polygons import as_multipolygon, make_valid

IMPORT_ALL = """
import importlib, pkgutil, matplotlib.figure, numpy.typing, scipy.stats, shapely.validation
for module, name in (numpy.typing, "NDArray"), (shapely.validation, "make_valid"):
    vars(module).pop(name, None)
from shorefield import engine
for module in pkgutil.walk_packages(engine.__path__, "shorefield.engine."):
    if not module.name.endswith(("__main__", ".xarray")):
        importlib.import_module(module.name)
"""


def test_the_engine_imports_without_the_newer_names():
    subprocess.run([sys.executable, "-c", IMPORT_ALL], check=True)


@pytest.mark.parametrize("degree", range(4))
def test_the_design_matrix_holds_each_b_spline(degree):
    knots = np.array([0, 1, 1.5, 4, 5, 9])
    at = np.concatenate([knots, np.linspace(0, 9, 23)])
    each = BSpline(np.pad(knots, degree, "edge"), np.eye(len(knots) + degree - 1), degree)
    np.testing.assert_allclose(_design_matrix(at, knots, degree).toarray(), each(at), atol=1e-15)


@pytest.mark.skipif(not hasattr(shapely.validation, "make_valid"), reason="nothing to compare with")
@pytest.mark.parametrize("seed", range(5))
def test_rings_that_cross_are_repaired_as_geos_does_it(seed, monkeypatch):
    tangle = Polygon(np.random.default_rng(seed).random((9, 2)))
    expected = as_multipolygon(shapely.validation.make_valid(tangle))
    monkeypatch.delattr(shapely.validation, "make_valid")
    assert make_valid(tangle).symmetric_difference(expected).area < 1e-12
