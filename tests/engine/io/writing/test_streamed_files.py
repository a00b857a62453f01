import numpy as np
import pytest
from scipy.io import netcdf_file

from shorefield.engine import InputError
from shorefield.engine.io.writing.archive import StoredArrays, write_arrays
from shorefield.engine.io.writing.netcdf import Variable, create_netcdf


def test_scipy_reads_a_netcdf_file_that_was_filled_row_by_row(tmp_path):
    rows = np.random.default_rng(0).normal(size=(3, 5))
    variables = {
        "a": Variable("f", ("time", "node"), {"units": "µg/m³", "code": 7}),
        "one": Variable("i", ()),
        "bb": Variable("d", ("time", "node")),
    }
    axes = {"node": 5, "time": 3}
    with create_netcdf(tmp_path / "a.nc", axes, variables, {"title": "Lake"}) as append:
        for row in rows:
            append("bb", -row)
            append("a", row)
        append("one", 1)
    with netcdf_file(tmp_path / "a.nc", mmap=False) as file:
        a, one, bb = map(file.variables.get, variables)
        assert (file.title, a.units.decode(), a.code, one.getValue()) == (b"Lake", "µg/m³", 7, 1)
        np.testing.assert_array_equal(a[:], rows.astype(np.float32))
        np.testing.assert_array_equal(bb[:], -rows)


def test_stored_arrays_never_come_from_a_file_that_replaced_theirs(tmp_path):
    path = tmp_path / "a.npz"
    write_arrays(path, [("fit.a", np.arange(3000)), ("other.a", np.zeros(1))])
    stored = StoredArrays(path, "fit.")
    assert list(stored) == ["a"]
    with np.load(path) as archive:
        np.testing.assert_array_equal(stored["a"], archive["fit.a"])
    write_arrays(path, [("fit.a", np.arange(1, 3001))])
    with pytest.raises(InputError, match="replaced"):
        stored["a"]
