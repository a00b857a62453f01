"""The one-call functions, their results in memory, and maps.nc."""

import ast
import gc
import inspect
import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
from made_up import SOUTH, UTM, WEST, gauges, read_tif, truth, write_csv, write_tif
from scipy.io import netcdf_file

import shorefield as sf
from shorefield.engine.geometry.crs import Crs
from shorefield.engine.io.writing.cube import grid_mapping
from shorefield.engine.options import declared_options
from shorefield.engine.pipeline.methods import METHODS

ROOT = Path(__file__).resolve().parents[2]
SMALL = {"crs": UTM, "nodes": 30, "resolution": 800, "format": "netcdf"}
DAYS = np.datetime64("2020-01-01") + np.arange(6)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    table = write_csv(folder / "gauges.csv", gauges(12, 6))
    day, v, u = np.indices((4, 8, 10))
    bands = truth(u / 10, v / 8, day) + 0.1 * np.sin(u * v + day)
    bands[np.random.default_rng(0).random(day.shape) < 0.2] = np.nan
    images = write_tif(folder / "images.tif", bands, list(DAYS[:4].astype(str)))
    with rasterio.open(images, "r+") as file:
        file.crs, file.transform = "EPSG:4326", rasterio.Affine(0.01, 0, 10, 0, -0.01, 45)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("shorefield.engine.pipeline.run.fit_sections", lambda *_: ())
        return {
            "points": sf.smooth(table, folder / "points", units="mg/L", fitted=True, **SMALL),
            "rasters": sf.sli(images, folder / "rasters", nodes=30, format="netcdf"),
            "levels": sf.quantile(table, folder / "levels", levels=0.5, threshold=11, **SMALL),
            "patterns": sf.fpca(table, folder / "patterns", components=1, **SMALL),
        }


@pytest.fixture
def xarray():
    return pytest.importorskip("xarray")


def test_the_maps_are_labelled_with_dates_places_units_and_crs(runs, xarray):
    maps = runs["points"].to_xarray()
    bands, u, v = read_tif(runs["points"]["std_error.tif"])
    assert list(maps) == ["estimate", "std_error"]
    assert maps.std_error.dims == ("time", "y", "x")
    np.testing.assert_array_equal(maps.std_error, bands)
    np.testing.assert_array_equal(maps.time, DAYS)
    np.testing.assert_allclose(maps.x, WEST + 1e4 * u[0], rtol=1e-12)
    np.testing.assert_allclose(maps.y, SOUTH + 1e4 * v[:, 0], rtol=1e-12)
    assert maps.estimate.units == maps.std_error.units == "mg/L"
    assert pyproj.CRS(maps[maps.estimate.grid_mapping].crs_wkt).to_epsg() == 32633


def test_each_method_gives_all_its_rasters(runs, xarray):
    found = {name: {n: v.ndim for n, v in run.to_xarray().items()} for name, run in runs.items()}
    assert found["rasters"] == {"estimate": 3, "std_error": 3, "filled": 3}
    assert found["levels"] == {"q0.5": 3, "exceedance": 3, "dates_above": 2}
    assert found["patterns"] == {"estimate": 3, "mean": 2, "pc1": 2}
    assert list(runs["rasters"].to_xarray("filled")) == ["filled"]
    with pytest.raises(sf.InputError, match=r"no filled\.tif\. It has: estimate, std_error"):
        runs["points"].to_xarray("filled")


def test_a_large_run_is_read_only_as_far_as_it_is_used(runs, xarray, monkeypatch):
    whole = runs["levels"].to_xarray()
    monkeypatch.setattr("shorefield.engine.io.writing.xarray._HELD", 0)
    read, plain = [], rasterio.io.DatasetReader.read
    monkeypatch.setattr(
        "shorefield.engine.io.headless_gis._Raster.read",
        lambda self, bands: read.append(bands) or plain(self._dataset, [b + 1 for b in bands]),
    )
    lazy = runs["levels"].to_xarray()
    xarray.testing.assert_identical(lazy.exceedance[4], whole.exceedance[4])
    assert read == [[4]]
    for key in (
        {"time": [3, 1], "y": [5, 2, 2], "x": [7, 0]},
        {"y": 6, "x": 5},
        {"time": 2, "y": 6, "x": slice(None, None, -2)},
        {"time": slice(0, 0)},
    ):
        xarray.testing.assert_identical(lazy.isel(key), whole.isel(key))


def test_without_out_the_files_last_as_long_as_the_result(runs, xarray, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("shorefield.engine.io.writing.xarray._HELD", 0)
    monkeypatch.setattr("shorefield.engine.pipeline.run.fit_sections", lambda *_: ())
    result = sf.sli(runs["rasters"]["model.npz"].parents[1] / "images.tif", nodes=30)
    folder, maps = result["model.npz"].parent, result.to_xarray()
    assert list(tmp_path.iterdir()) == []
    result.save("kept")
    del result
    gc.collect()
    xarray.testing.assert_identical(maps, sf.load("kept").to_xarray())
    del maps
    gc.collect()
    assert not folder.exists()


@pytest.mark.parametrize("name", ["points", "rasters", "levels", "patterns"])
@pytest.mark.parametrize("by", ["", "model.npz", "summary.json", "main"])
def test_a_run_opens_again(runs, xarray, name, by):
    by = runs[name].files[0].name if by == "main" else by
    opened = sf.load(runs[name]["model.npz"].parent / by)
    assert (opened.summary, opened.clock) == (runs[name].summary, "date")
    assert repr(opened) == repr(runs[name])
    xarray.testing.assert_identical(opened.to_xarray(), runs[name].to_xarray())


def test_files_that_processing_0_1_has_named_open_too(runs, xarray, tmp_path):
    """Its summary lists the files by their names alone."""
    run, summary = runs["levels"], dict(runs["levels"].summary)
    names = ["lake.tif", *(f"lake_{file.name}" for file in run.files[1:])]
    for file, name in zip(run.files, names):
        shutil.copy(file.path, tmp_path / name)
    del summary["outputs"], summary["clock"]
    (tmp_path / "lake_summary.json").write_text(json.dumps({**summary, "files": names}))
    xarray.testing.assert_equal(sf.load(tmp_path / "lake.tif").to_xarray(), run.to_xarray())


def test_a_model_without_its_maps_still_predicts(runs, tmp_path):
    run, place = runs["points"], (WEST + 5000, SOUTH + 5000)
    alone = sf.load(shutil.copy(run["model.npz"], tmp_path / "shared.npz"))
    assert list(alone.series(*place)["estimate"]) == list(run.series(*place)["estimate"])
    with pytest.raises(sf.InputError, match="There is no model"):
        sf.load(tmp_path / "nothing")


@pytest.mark.parametrize("with_pandas", [True, False])
def test_tables_are_data_frames_if_they_can_be(runs, with_pandas, monkeypatch):
    kind = pytest.importorskip("pandas").DataFrame if with_pandas else dict
    if not with_pandas:
        monkeypatch.setitem(sys.modules, "pandas", None)
    run, given = runs["points"], gauges(12, 6)
    fitted = run.table("fitted")
    predicted = run.predict(run["model.npz"].parents[1] / "gauges.csv")
    series = run.series(given["x"][0], given["y"][0])
    assert all(isinstance(table, kind) for table in (fitted, predicted, series))
    assert list(fitted["station"]) == list(given["station"])
    np.testing.assert_array_equal(fitted["time"], given["time"].astype("datetime64[D]"))
    np.testing.assert_allclose(fitted["estimate"], predicted["estimate"], rtol=1e-6)
    np.testing.assert_array_equal(series["time"], DAYS)
    assert np.array(series["estimate"])[0] == pytest.approx(np.array(fitted["estimate"])[0])


def test_a_plot_names_the_date_that_it_draws(runs):
    from matplotlib.figure import Figure

    run, (left, right) = runs["points"], Figure().subplots(1, 2)
    run.plot("2020-01-03T05:00", name="std_error", ax=left)
    drawn = left.collections[0].get_array().filled(np.nan)
    np.testing.assert_array_equal(drawn.ravel(), read_tif(run["std_error.tif"])[0][2].ravel())
    assert left.get_title() == "Standard error  2020-01-03"
    run.plot(at=(WEST + 5000, SOUTH + 5000), ax=right)
    assert np.allclose(right.lines[0].get_ydata(), truth(0.5, 0.5, np.arange(6)), atol=0.2)
    with pytest.raises(sf.InputError, match="run from 2020-01-01 to 2020-01-06"):
        run.plot(np.datetime64("2021-01-01"), ax=left)
    with pytest.raises(sf.InputError, match="outside the domain"):
        run.plot(at=(10, 45), ax=right)


@pytest.mark.parametrize("name", ["points", "rasters", "levels", "patterns"])
def test_the_netcdf_file_equals_the_geotiffs(runs, name):
    run = runs[name]
    with netcdf_file(run["maps.nc"], mmap=False) as file:
        variables = dict(file.variables)
    assert variables["time"].units == b"days since 1970-01-01 00:00:00"
    assert list(variables["time"][:]) == list(DAYS.astype(int)[: variables["time"].shape[0]])
    for raster in (file for file in run.files if file.name.endswith(".tif")):
        stored = raster.name.removesuffix(".tif").replace(".", "_")
        with (
            rasterio.open(raster.path) as tif,
            rasterio.open(f'NETCDF:"{run["maps.nc"]}":{stored}') as nc,
        ):
            np.testing.assert_array_equal(nc.read(), tif.read())
            np.testing.assert_array_equal(variables[stored][:].ravel(), tif.read().ravel())
            assert nc.crs.to_epsg() == tif.crs.to_epsg()
            assert nc.transform.almost_equals(tif.transform)


@pytest.mark.parametrize("name", ["points", "rasters", "levels", "patterns"])
def test_the_netcdf_file_passes_the_cf_checker(runs, name):
    checker = shutil.which("compliance-checker", path=Path(sys.executable).parent)
    checker = checker or shutil.which("compliance-checker") or pytest.skip("it is not installed")
    command = checker, "--test", "cf:1.8", "--criteria", "strict", runs[name]["maps.nc"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "All tests passed" in done.stdout, done.stdout + done.stderr


@pytest.mark.parametrize("version", ["WKT1_GDAL", "WKT2_2019"])
@pytest.mark.parametrize("code", [4326, 32733, 27700, 3035, 2154, 5070, 2263, 3413, 3031, 32661])
def test_projections_get_the_cf_terms_that_pyproj_gives_them(code, version):
    crs = pyproj.CRS(code)
    found, expected = grid_mapping(Crs(crs.to_wkt(version), "", crs.is_geographic)), crs.to_cf()
    assert found.pop("grid_mapping_name") == expected.pop("grid_mapping_name")
    numbers = {k: v for k, v in expected.items() if not isinstance(v, str)}
    del numbers["semi_minor_axis"], numbers["longitude_of_prime_meridian"]
    for key, value in numbers.items():
        assert found[key] == pytest.approx(value), key


@pytest.mark.parametrize("name", METHODS)
def test_signatures_and_docstrings_have_every_option(name):
    function = getattr(sf, name)
    parameters, text = inspect.signature(function).parameters, " ".join(function.__doc__.split())
    for option, (default, described) in declared_options(METHODS[name].options).items():
        assert parameters[option].default == default
        assert f"{option} {described.help}" in text


def test_the_stub_for_editors_is_up_to_date():
    script = runpy.run_path(str(ROOT / "scripts" / "write_stubs.py"))
    stored = script["STUB"].read_text(encoding="utf-8")
    assert stored == script["stub"](), "Run: python scripts/write_stubs.py"
    [smooth] = [n for n in ast.parse(stored).body if getattr(n, "name", "") == "smooth"]
    assert {"domain", "transform", "resolution"} <= {a.arg for a in smooth.args.kwonlyargs}


@pytest.mark.parametrize(("wrong", "right"), [("domian", "domain"), ("NODES", "nodes")])
def test_an_unknown_keyword_names_the_nearest(wrong, right):
    with pytest.raises(sf.InputError, match=f"Did you mean '{right}'"):
        sf.smooth("gauges.csv", **{wrong: 1})
