import json

import numpy as np
import pytest
import rasterio
from made_up import (
    SOUTH,
    UTM,
    WEST,
    gauges,
    read_csv,
    read_tif,
    rows_of,
    truth,
    write_csv,
    write_shapes,
    write_tif,
)
from scipy.io import netcdf_file
from shapely.geometry import LineString, box

from shorefield.engine import Cancelled, InputError, ShorefieldWarning, predict, smooth
from shorefield.engine.feedback import Feedback, listening
from shorefield.engine.io.gis import Features
from shorefield.engine.io.headless_gis import HeadlessGis
from shorefield.engine.io.writing.staging import Destination
from shorefield.engine.pipeline.methods import METHODS
from shorefield.engine.pipeline.region import write_mesh
from shorefield.engine.pipeline.run import run

pytestmark = pytest.mark.usefixtures("no_pictures")

DAYS = [f"2020-01-{day:02}" for day in range(1, 11)]


def clouded(dtype=np.float32):
    rng = np.random.default_rng(0)
    day, row, column = np.indices((10, 20, 20))
    whole = truth((column + 0.5) / 20, 1 - (row + 0.5) / 20, day)
    seen = (whole + rng.normal(0, 0.02, whole.shape)).astype(dtype)
    for frame, (top, left) in zip(seen, rng.integers(0, 12, (10, 2))):
        frame[top : top + 8, left : left + 8] = np.nan
    return whole, seen


def test_points_become_dated_maps_of_the_truth(gauge_run):
    maps, u, v = read_tif(gauge_run["estimate.tif"])
    error = maps - truth(u, v, np.arange(10)[:, None, None])
    assert np.nanmean(error**2) ** 0.5 < 0.2
    for name in "estimate.tif", "std_error.tif":
        with rasterio.open(gauge_run[name]) as file:
            assert (list(file.descriptions), file.crs.to_epsg()) == (DAYS, 32633)


def test_the_result_and_the_summary_list_what_is_in_the_folder(gauge_run):
    folder = gauge_run["summary.json"].parent
    summary = json.loads(gauge_run["summary.json"].read_text())
    assert summary == gauge_run.summary
    assert sorted(summary["files"]) == sorted(path.name for path in folder.iterdir())
    assert summary["data"]["values"] == len(gauges()["value"])
    assert summary["data"]["share_missing"] == pytest.approx(1 - len(gauges()["value"]) / 160)
    main = gauge_run.files[0]
    maps = read_tif(main.path)[0]
    assert (main.name, len(main.times)) == ("estimate.tif", 10)
    low, high = np.nanquantile(maps, [0.02, 0.98], axis=(1, 2))
    assert main.value_range == pytest.approx((low.min(), high.max()), abs=0.05)


def test_the_mesh_file_holds_the_field_at_the_nodes(gauge_run):
    with netcdf_file(gauge_run["mesh.nc"], mmap=False) as file:
        assert file.variables[file.variables["node_x"].grid_mapping.decode()].epsg == 32633
        x, y, time, field = (
            file.variables[n].data for n in ("node_x", "node_y", "time", "estimate")
        )
    assert np.datetime64(int(time[0]), "D") == np.datetime64("2020-01-01")
    expected = truth((x - WEST) / 1e4, (y - SOUTH) / 1e4, np.arange(10)[:, None])
    assert np.mean((field - expected) ** 2) ** 0.5 < 0.3


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_filled_rasters_keep_every_observed_pixel(tmp_path, dtype):
    whole, seen = clouded(dtype)
    seen[:, :, :2] = np.nan  # land
    result = smooth(write_tif(tmp_path / "sst.tif", seen, DAYS), tmp_path / "out", nodes=60)
    filled = read_tif(result["filled.tif"])[0]
    assert filled[~np.isnan(seen)].tobytes() == seen[~np.isnan(seen)].tobytes()
    assert np.isnan(filled[:, :, :2]).all()
    assert np.abs(filled - whole)[:, :, 2:].max() < 0.3
    assert len({file.value_range for file in result.files if file.role == "value"}) == 1


def test_other_pixels_and_dates_leave_the_filled_input_on_its_own(tmp_path):
    data = write_tif(tmp_path / "sst.tif", clouded()[1], DAYS)
    wanted = {"resolution": 250, "start": "2020-01-03", "end": "2020-01-04", "step": "12 hours"}
    result = smooth(data, tmp_path / "out", nodes=60, **wanted)
    maps, u, v = read_tif(result["estimate.tif"])
    assert np.nanmax(np.abs(maps - truth(u, v, np.array([2, 2.5, 3])[:, None, None]))) < 0.2
    assert np.isfinite(maps).sum() == 3 * 40 * 40
    assert read_tif(result["filled.tif"])[0].shape == (10, 20, 20)


def test_maps_do_not_depend_on_the_size_of_the_chunks(fit_table, gauge_run, monkeypatch):
    monkeypatch.setattr("shorefield.engine.pipeline.grid._BLOCK", 3000)
    chunked = fit_table(gauges())
    for name in "estimate.tif", "std_error.tif":
        np.testing.assert_allclose(read_tif(chunked[name])[0], read_tif(gauge_run[name])[0], 1e-6)


def test_an_xarray_gives_what_its_file_gives(tmp_path):
    xarray = pytest.importorskip("xarray")
    seen, centres = clouded()[1], 250 + 500 * np.arange(20)
    axes = {
        "time": np.array(DAYS, "datetime64[ns]"),
        "y": SOUTH + 1e4 - centres,
        "x": WEST + centres,
    }
    labelled = smooth(xarray.DataArray(seen, axes, list(axes)), tmp_path / "a", crs=UTM, nodes=60)
    filed = smooth(write_tif(tmp_path / "sst.tif", seen, DAYS), tmp_path / "b", nodes=60)
    np.testing.assert_allclose(*(read_tif(r["filled.tif"])[0] for r in (labelled, filed)), 1e-6)


@pytest.mark.parametrize("dated", [True, False])
def test_one_date_or_none_gives_one_map(fit_table, dated):
    table = gauges(stations=60, days=1)
    if not dated:
        del table["time"]
    result = fit_table(table)
    maps, u, v = read_tif(result["estimate.tif"])
    assert len(maps) == 1
    assert np.nanmean((maps - truth(u, v, 0)) ** 2) ** 0.5 < 0.1
    points = result["model.npz"].parent.with_suffix(".csv")
    assert np.abs(predict(result["model.npz"], points)["estimate"] - table["value"]).max() < 0.2


def test_the_fitted_table_keeps_the_order_and_flags_a_wild_value(fit_table, gauge_run):
    assert "1" not in read_csv(gauge_run["fitted.csv"])["outlier"]
    table = gauges(stations=30, days=20)
    table["value"][77] += 5
    fitted = read_csv(fit_table(table, fitted=True, as_is=True)["fitted.csv"])
    assert (fitted["station"], fitted["time"]) == (list(table["station"]), list(table["time"]))
    estimate, residual = (np.array(fitted[name], float) for name in ("estimate", "residual"))
    np.testing.assert_allclose(estimate + residual, table["value"], 1e-9)
    assert fitted["outlier"][77] == "1"
    assert np.abs(residual).argmax() == 77


def test_a_barrier_keeps_a_step_sharp(fit_table, tmp_path):
    table = gauges(stations=60, days=4)
    table["value"] = np.where(table["x"] > WEST + 5000, 20.0, 10.0) + table["value"] / 100
    domain = write_shapes(tmp_path / "lake.geojson", box(0, 0, 1, 1))
    dam = write_shapes(tmp_path / "dam.geojson", LineString([(0.5, -0.1), (0.5, 1.1)]))
    maps, u, _ = read_tif(fit_table(table, domain=domain, barriers=dam)["estimate.tif"])
    assert np.abs(maps - np.where(u > 0.5, 20.1, 10.1))[:, np.abs(u - 0.5) > 0.01].max() < 0.3


def test_an_island_without_data_is_empty_until_a_bridge_joins_it(fit_table, tmp_path):
    domain = write_shapes(tmp_path / "land.geojson", box(0, 0, 1, 1), box(1.5, 0.2, 2, 0.8))
    with pytest.warns(ShorefieldWarning, match="--bridges"):
        maps, u, _ = read_tif(fit_table(gauges(), domain=domain)["estimate.tif"])
    assert np.isnan(maps[:, u > 1]).all()
    bridge = write_shapes(tmp_path / "bridge.geojson", LineString([(0.95, 0.5), (1.55, 0.5)]))
    maps, u, v = read_tif(fit_table(gauges(), domain=domain, bridges=bridge)["estimate.tif"])
    assert np.abs(maps[:, (u > 1.5) & (np.abs(v - 0.5) < 0.29)] - 12).max() < 5
    assert np.isnan(maps[:, (u > 1) & (u < 1.5)]).all()


def test_a_saved_mesh_is_used_as_it_is(fit_table, tmp_path):
    domain = write_shapes(tmp_path / "lake.geojson", box(0, 0, 1, 1))
    region = write_mesh(domain, tmp_path / "mesh.gpkg", {"nodes": 45}, HeadlessGis())
    result = fit_table(gauges(), mesh=tmp_path / "mesh.gpkg", nodes=None)
    with np.load(result["model.npz"]) as model:
        assert sorted(model["mesh.nodes"].tolist()) == sorted(region.mesh.nodes.tolist())


def test_values_outside_are_counted(fit_table, tmp_path):
    table = gauges()
    table["x"][:3] += 50_000
    del table["station"]
    domain = write_shapes(tmp_path / "lake.geojson", box(0, 0, 1, 1))
    with pytest.warns(ShorefieldWarning, match="outside the domain are left out: 3 of"):
        result = fit_table(table, domain=domain)
    assert result.summary["data"]["dropped"] == {"outside the domain": 3}


def test_a_huge_value_is_named_and_a_heavy_tail_is_not(fit_table):
    table = gauges()
    table["value"] = np.random.default_rng(0).lognormal(0, 2, len(table["value"]))
    assert fit_table(table).summary["warnings"] == []
    table["value"][2] = 123456.5
    with pytest.warns(ShorefieldWarning, match=r": 1, such as 123456\.5 at 2020-01-0"):
        fit_table(table, as_is=True)
    with pytest.warns(ShorefieldWarning, match=r"less weight: 1\. 123456\.5 at S0 on 2020-01-0"):
        fit_table(table)
    with pytest.warns(ShorefieldWarning, match="Left out 1 of"):
        assert fit_table(table, nodata="123456.5").summary["data"]["maximum"] < 1000


@pytest.mark.parametrize(("stations", "days"), [(5, 2), (1, 20), (16, 10)])
def test_few_and_constant_values_give_that_value(fit_table, stations, days):
    table = gauges(stations, days)
    table.update(value=np.full(len(table["x"]), 3.0), y=np.full(len(table["x"]), SOUTH))
    maps = read_tif(fit_table(table)["estimate.tif"])[0]
    assert (len(maps), np.nanmin(maps), np.nanmax(maps)) == (days, 3, 3)


def test_the_main_raster_can_have_any_name(tmp_path):
    data = write_csv(tmp_path / "gauges.csv", gauges())
    place, options = Destination.beside(tmp_path / "lake.tif"), {"crs": UTM, "nodes": 60}
    result = run(METHODS["smooth"], data, None, place, options, HeadlessGis())
    assert result["estimate.tif"] == tmp_path / "lake.tif"
    assert result["model.npz"] == tmp_path / "lake_model.npz"
    assert {data, *(file.path for file in result.files)} == set(tmp_path.iterdir())


def test_progress_only_rises_and_cancelling_keeps_the_earlier_result(fit_table, tmp_path):
    class Watcher(Feedback):
        def __init__(self, patience):
            self.shares, self.patience = [0.0], patience

        def progress(self, share, stage):
            self.shares.append(share)

        def cancelled(self):
            return self.shares[-1] > self.patience

    watcher = Watcher(2)
    with listening(watcher):
        fit_table(gauges())
    assert np.diff(watcher.shares).min() > -1e-9
    assert watcher.shares[-1] == pytest.approx(1)
    before = {path: path.read_bytes() for path in (tmp_path / "run").iterdir()}
    for patience in 0.05, 0.2, 0.99:
        with listening(Watcher(patience)), pytest.raises(Cancelled):
            fit_table(gauges(seed=1))
        assert {path: path.read_bytes() for path in (tmp_path / "run").iterdir()} == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resolution": 0.001}, r"Set --resolution to [\d.]+ m or more"),
        ({"resolution": 1e6}, "smaller --resolution"),
        ({"resolution": -1}, "more than 0"),
        ({"nodes": 10**7}, "Set --nodes between"),
        (
            {"nodes": 9000, "knots": 5000, "window": 5000},
            r"GB of memory.*Set --nodes to \d+ or fewer",
        ),
        ({"nodes": "many"}, "--nodes must be a whole number"),
        ({"step": "1 second"}, "Set --step to"),
        ({"start": "2021", "end": "2020"}, "later than"),
        ({"start": "1900", "end": "1901", "step": "1 year"}, "The data run from 2020-01-01"),
        ({"model": "best"}, "adaptive, classic"),
        ({"resolutoin": 5}, "Did you mean 'resolution'"),
    ],
)
def test_wrong_options_are_refused_and_leave_nothing(fit_table, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        fit_table(gauges(), **options)
    assert not (tmp_path / "run").exists()


def test_an_absurd_pixel_size_is_refused_before_the_data_are_read(tmp_path):
    domain = write_shapes(tmp_path / "lake.geojson", box(0, 0, 1, 1))
    with pytest.raises(InputError, match="Set --resolution to 3 m or more"):
        smooth(tmp_path / "unread.csv", tmp_path / "out", domain=domain, resolution=0.001)


def test_data_that_miss_the_domain_are_refused_with_the_cause(fit_table, tmp_path):
    domain = write_shapes(tmp_path / "lake.geojson", box(0, 0, 1, 1))
    table = rows_of(gauges(), slice(40))
    with pytest.raises(InputError, match=r"No value of run\.csv lies inside.* km from"):
        fit_table({**table, "x": table["x"] + 1e5}, domain=domain)
    with pytest.raises(InputError, match="swapped"):
        fit_table({**table, "x": table["y"], "y": table["x"]}, domain=domain)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3035"])
def test_points_without_a_crs_are_in_that_of_the_domain(fit_table, no_pictures, tmp_path, crs):
    gis, table = HeadlessGis(), gauges(days=2)
    x, y = gis.transform(gis.crs(UTM), gis.crs(crs))(table["x"], table["y"])
    domain = Features("lake", [box(x.min(), y.min(), x.max(), y.max())], {}, gis.crs(crs))
    result = fit_table({**table, "x": x, "y": y}, domain=domain, crs=None)
    assert result.summary["data"]["values"] == len(x)
    assert any("states no CRS" in note for note in result.summary["notes"])


@pytest.mark.parametrize("in_degrees", [False, True])
def test_metres_without_a_crs_are_not_guessed_at(fit_table, in_degrees):
    lake = Features("lake", [box(14, 44, 16, 46)], {}, HeadlessGis().crs("EPSG:4326"))
    with pytest.raises(InputError, match=r"states no CRS.*--crs none"):
        fit_table(gauges(), domain=lake if in_degrees else None, crs=None)


def test_a_table_is_no_domain(fit_table, tmp_path):
    with pytest.raises(InputError, match="holds no shapes"):
        fit_table(gauges(), domain=tmp_path / "run.csv", crs=None)
