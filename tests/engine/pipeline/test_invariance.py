"""The same measurements, written another way, give the same maps."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import SOUTH, WEST, gauges, rows_of, write_csv

from shorefield.engine.io.headless_gis import HeadlessGis
from shorefield.engine.options import Settings
from shorefield.engine.pipeline.methods import METHODS
from shorefield.engine.pipeline.preparation import prepare

TABLE = gauges()
TABLE.update(x=TABLE["x"] - WEST, y=TABLE["y"] - SOUTH)
TABLE.update(time=TABLE["time"].astype("datetime64[D]").astype(float) - 18_000)
few = settings(max_examples=3)
powers = st.floats(-3, 3).map(lambda power: 10**power)


@pytest.fixture(scope="module")
def estimates(tmp_path_factory):
    """The estimate and its error at each row of a table."""
    path = tmp_path_factory.mktemp("invariance") / "gauges.csv"

    def fit(table):
        method = METHODS["smooth"]
        options = Settings(method.options, {"crs": "none", "date_format": "number", "nodes": 50})
        prepared = prepare(write_csv(path, table), None, options, HeadlessGis())
        rows = np.argsort(prepared.rows)
        values = method.fit(prepared, options).evaluate(
            prepared.places(rows), prepared.data.t[rows]
        )
        return np.array([values["estimate"], values["std_error"]])

    return fit


@pytest.fixture(scope="module")
def plain(estimates):
    return estimates(TABLE)


@few
@given(st.integers(0, 2**32 - 1))
def test_row_order(estimates, plain, seed):
    order = np.random.default_rng(seed).permutation(len(TABLE["value"]))
    np.testing.assert_array_equal(estimates(rows_of(TABLE, order)), plain[:, order])


@few
@given(powers, st.floats(-300, 300))
def test_units_of_the_values(estimates, plain, factor, offset):
    scaled = estimates({**TABLE, "value": factor * (TABLE["value"] + offset)})
    np.testing.assert_allclose(scaled / factor - [[offset], [0]], plain, atol=1e-3)


@few
@given(powers, powers)
def test_units_of_length_and_time(estimates, plain, metre, day):
    scaled = {"x": metre * TABLE["x"], "y": metre * TABLE["y"], "time": day * TABLE["time"]}
    np.testing.assert_allclose(estimates({**TABLE, **scaled}), plain, atol=1e-3)


@few
@given(st.floats(-1e7, 1e7), st.floats(-1e7, 1e7), st.integers(-10_000, 10_000))
def test_translation(estimates, plain, east, north, later):
    moved = {"x": TABLE["x"] + east, "y": TABLE["y"] + north, "time": TABLE["time"] + later}
    np.testing.assert_allclose(estimates({**TABLE, **moved}), plain, atol=1e-3)
