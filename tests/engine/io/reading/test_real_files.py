"""The expected figures are those that each data set's own description states."""

import numpy as np
import pytest

from shorefield.engine.io.dates import label_times
from shorefield.engine.io.reading import read_features


def period(times, clock):
    return label_times([times.min(), times.max()], clock)


@pytest.mark.parametrize(
    ("name", "rows", "stations", "dates"),
    [
        ("aral_chlorophyll", 485, 485, ["", ""]),
        ("chesapeake_wq", 5963, 13, ["1985-01-07", "2016-12-14"]),
        ("germany_pm10", 23_230, 69, ["2005-01-01", "2005-12-31"]),
        ("lombardy_no2", 56_111, 79, ["2019-01-01", "2020-12-31"]),
    ],
)
def test_tables(name, rows, stations, dates, shared, read, said):
    points = read(shared / "data" / name / "observations.csv")
    assert (len(points.value), len(set(points.station))) == (rows, stations)
    assert period(points.t, points.clock) == dates and not said.warnings


def test_lake_victoria(shared, read, cube):
    frames = read(shared / "data/lake_victoria_lswt/tif")
    values = cube(frames)
    assert (len(values), np.isfinite(values).sum()) == (202, 240_250)
    table = read(shared / "data/lake_victoria_lswt/observations_2004_2005.csv")
    same = values[np.isin(frames.times, table.t)]
    np.testing.assert_allclose(np.sort(same[np.isfinite(same)]), np.sort(table.value), atol=1e-3)


def test_alboran(shared, read, cube):
    frames = read(shared / "data/alboran_sst/alboranSST_small.nc")
    assert period(frames.times, frames.clock) == ["2017-05-14", "2017-05-24"]
    assert (frames.mask.sum(), np.isfinite(cube(frames)[:, ~frames.mask]).sum()) == (22_186, 19)


def test_modis(shared, read, refusal):
    files = sorted((shared / "data/modis_ndvi_tifs/tif").glob("*.tif"))
    assert f"rest: '{files[-2].name}', '{files[-1].name}'. " in refusal(files[0].parent)
    frames = read(files[:-2])
    assert label_times(frames.times[:1], "date") == ["2016-01-01"]
    assert np.diff(frames.times).tolist() == [16] * 20


def test_oisst(shared, read, refusal):
    path = shared / "data/oisst_packed/reduced.nc"
    assert "'sst', 'anom', 'err', 'ice'" in refusal(path)
    values = read(path, value="sst").read(0)
    assert (np.nanmin(values), np.nanmax(values)) == pytest.approx((-1.8, 32.97))


def test_outlines(shared, gis):
    paths = [*shared.glob("data/*/*.geojson"), *shared.glob("data/*/*.gpkg")]
    layers = [read_features(path, gis) for path in paths]
    assert layers and all(f.crs.geographic and f.geometries[0].area > 0 for f in layers)
