"""The unit of the values, from the data or the user to every output."""

import numpy as np
import pytest
import rasterio
from made_up import gauges, write_shapes, write_tif
from scipy.io import netcdf_file
from shapely.geometry import box

from shorefield.engine import ShorefieldWarning, smooth

pytestmark = pytest.mark.usefixtures("no_pictures")


def with_heading(heading):
    table = gauges(days=3)
    table[heading] = table.pop("value")
    return table


@pytest.mark.parametrize(("heading", "given"), [("value (ug/m3)", None), ("value", "ug/m3")])
def test_the_unit_reaches_every_file(fit_table, heading, given):
    result = fit_table(with_heading(heading), units=given)
    assert result.summary["data"]["units"] == "ug/m3"
    assert [file.units for file in result.files[:2]] == ["ug/m3", "ug/m3"]
    with rasterio.open(result["estimate.tif"]) as file:
        assert set(file.units) == {"ug/m3"}
    with netcdf_file(result["mesh.nc"], mmap=False) as file:
        assert file.variables["std_error"].units == b"ug/m3"


def test_a_unit_that_contradicts_the_data_gets_a_warning(fit_table):
    with pytest.warns(ShorefieldWarning, match="not converted"):
        fit_table(with_heading("value (kelvin)"), units="°C")


def test_half_of_a_half_clouded_image_is_missing(tmp_path):
    image = np.add.outer(np.arange(20.0), np.arange(20.0))[None]
    image[0, :, 5:15] = np.nan
    domain = write_shapes(tmp_path / "lake.geojson", box(0, 0, 1, 1))
    result = smooth(write_tif(tmp_path / "a.tif", image), tmp_path / "out", domain=domain, nodes=60)
    assert result.summary["data"]["share_missing"] == pytest.approx(0.5)
