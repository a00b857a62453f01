"""Cycles, polygons as data, and means over regions."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import rasterio
from made_up import WEST, read_csv, read_tif, write_csv, write_tif
from numpy import pi, sin
from shapely.geometry import LineString, Polygon, box, shape
from squares import rmse

from shorefield.engine import predict, smooth
from shorefield.engine.io.gis import Features

EDGES = [0, 0.15, 0.3, 0.5, 0.8, 1]
SPANS = list(zip(EDGES, EDGES[1:]))
PARCELS = [box(w, s, e, n) for w, e in SPANS for s, n in SPANS]


def bands(path):
    with rasterio.open(path) as file:
        return list(file.descriptions)


def test_a_typical_year_has_twelve_months_and_fills_all_years(desk):
    months = np.arange("2019-01", "2022-01", dtype="M8[M]").astype("M8[D]")
    u = (np.arange(8) + 0.5) / 8 + np.zeros((8, 1))
    truth = u + sin(2 * pi * months.astype(float) / 365.2425)[:, None, None]
    seen = truth + np.random.default_rng(0).normal(0, 0.05, truth.shape)
    seen[12:18] = np.nan
    write_tif(Path("sky.tif"), seen, months.astype(str).tolist())
    assert "typical year" in desk.run("--cycle year", "smooth sky.tif")
    assert bands("out/estimate.tif") == [f"2018-{month:02}-01" for month in range(1, 13)]
    assert rmse(read_tif("out/estimate.tif")[0], truth[:12]) < 0.04
    assert rmse(read_tif("out/filled.tif")[0][12:18], truth[12:18]) < 0.04


def test_the_error_of_a_typical_year_allows_for_warm_and_cold_years(desk):
    """Months that are dated by the day of the year fall a day earlier in leap years."""
    rng = np.random.default_rng(0)
    station, year, month = np.indices((30, 8, 12)).reshape(3, -1)
    day = np.ceil(365.25 * year) + 30 * month + 5
    (u, v), warmth = rng.random((2, 30))[:, station], rng.normal(0, 0.5, 8)
    desk.points(u, v, day, sin(pi * month / 6) + warmth[year] + rng.normal(0, 0.05, len(u)))
    desk.run("--cycle year --regions lake.geojson")
    errors = np.array(read_csv(Path("out/means.csv"))["std_error"], float)
    assert errors == pytest.approx([warmth.std(ddof=1) / np.sqrt(8)] * 12, rel=0.15)
    assert read_tif("out/std_error.tif")[0].min() > 0.95 * errors.min()


def test_monthly_means_over_polygons_give_a_typical_year(desk):
    firsts = np.arange("2019-01", "2021-02", dtype="M8[M]").astype("M8[D]")
    rows = [(p, a, b) for p in PARCELS[::3] for a, b in zip(firsts, firsts[1:])]
    phases = 2 * pi * firsts.astype(float) / 365.2425
    means = -np.diff(np.cos(phases)) / np.diff(phases)
    starts, ends = ([str(row[k]) for row in rows] for k in (1, 2))
    desk.layer("towns", [p for p, _, _ in rows], start=starts, end=ends, value=[*means] * 9)
    desk.run("--cycle year", "smooth towns.geojson")
    days = np.array([label[:10] for label in bands("out/estimate.tif")], "M8[D]").astype(float)
    assert len(days) == 12
    found = read_tif("out/estimate.tif")[0].mean(axis=(1, 2))
    assert rmse(found, sin(2 * pi * days / 365.2425)) < 0.02


def test_a_typical_day_predicts_any_day(desk):
    rng = np.random.default_rng(0)
    station, step = np.indices((10, 24)).reshape(2, -1)
    (u, v), day = rng.random((2, 10))[:, station], step / 8
    desk.points(u, v, day, u + sin(2 * pi * day) + rng.normal(0, 0.02, len(u)))
    desk.run("--cycle day")
    assert bands("out/estimate.tif") == [f"2019-12-31T{h:02}:00:00" for h in range(0, 24, 3)]
    desk.points(u, v, day + 1000, u)
    assert rmse(predict("out", "data.csv")["estimate"], u + sin(2 * pi * day)) < 0.03


@pytest.mark.parametrize("last_day", [0, 1])
def test_monthly_totals_become_densities_per_square_kilometre_and_day(desk, last_day):
    """A period may end on its last day, or on the first of the next."""
    firsts = np.arange("2021-01", "2021-06", dtype="M8[M]").astype("M8[D]")
    rows = [(p, a, b) for p in PARCELS for a, b in zip(firsts, firsts[1:])]
    desk.layer(
        "towns",
        [p for p, _, _ in rows],
        start=[str(a) for _, a, _ in rows],
        end=[str(b - np.timedelta64(last_day, "D")) for _, _, b in rows],
        waste=[(3 + p.centroid.x) * 100 * p.area * (b - a).astype(int) for p, a, b in rows],
    )
    assert "per km² and day" in desk.run("--totals both", "smooth towns.geojson")
    maps, u, _ = read_tif("out/estimate.tif")
    assert len(maps) == 4
    assert np.abs(maps - 3 - u).mean() < 0.02


def test_polygons_in_a_table_are_their_own_domain(tmp_path):
    table = {"wkt": [p.wkt for p in PARCELS], "value": [p.centroid.x for p in PARCELS]}
    result = smooth(write_csv(tmp_path / "t.csv", table), tmp_path / "out", crs="none", nodes=80)
    [picture], u, _ = read_tif(result["estimate.tif"])
    assert rmse(picture, 1e4 * u + WEST) < 0.03
    assert not result.summary["warnings"]


def test_means_over_regions_match_the_maps_and_the_truth(desk):
    rng = np.random.default_rng(0)
    u, v, day = *rng.random((2, 300)), np.arange(300) % 5
    desk.points(u, v, day, 4 * u + sin(day) + rng.normal(0, 0.2, 300))
    bow_tie = Polygon([(0.6, 0.2), (1, 0.8), (1, 0.2), (0.6, 0.8)])
    shapes = [box(-1, 0, 0.5, 1), bow_tie, box(2, 2, 3, 3)]
    desk.layer("bays", shapes, kind=["bay"] * 3, title=["=West", "East", "Far"])
    assert "have no mean: 'Far'" in desk.run("--regions bays.geojson")
    table = read_csv(Path("out/means.csv"))
    assert table["region"][::5] == ["'=West", "East", "Far"]
    assert table["time"][:5] == bands("out/estimate.tif")
    assert set(table["estimate"][10:] + table["std_error"][10:]) == {""}
    means, errors = (
        np.array(table[c][:10], float).reshape(2, 5) for c in ("estimate", "std_error")
    )
    maps, east, _ = read_tif("out/estimate.tif")
    np.testing.assert_allclose(means[0], maps[:, east < 0.5].mean(axis=1), atol=0.01)
    assert (np.abs(means - [[1], [3.2]] - sin(np.arange(5))) < 3 * errors).all()
    assert (errors[0] < read_tif("out/std_error.tif")[0][:, east < 0.5].mean(axis=1)).all()


@pytest.mark.parametrize("kind", ["points", "polygons"])
def test_a_covariate_of_towns_in_venice_province_is_recovered(shared, tmp_path, no_pictures, kind):
    path, rng = shared / "data" / "polygons" / "venice_province.geojson", np.random.default_rng(0)
    province = shape(json.loads(path.read_text())["features"][0]["geometry"])
    corners = np.mgrid[11.9:13.2:0.13, 45:45.9:0.1].reshape(2, -1).T
    towns = [box(x, y, x + 0.13, y + 0.1).intersection(province) for x, y in corners]
    towns = [town for town in towns if town.area > 2e-3]
    town, year = np.indices((len(towns), 8)).reshape(2, -1)
    places = towns if kind == "polygons" else [town.representative_point() for town in towns]
    lon, lat = np.array([place.centroid.coords[0] for place in places])[town].T
    beds = rng.exponential(0.5, len(towns))[town] * rng.lognormal(0, 0.3, len(town))
    waste = rng.normal(200 * (lon - lat * sin(year / 3) / 100) + 30 * beds, 10)
    columns = {"year": (2001 + year).tolist(), "waste": waste.tolist(), "beds": beds.tolist()}
    data = Features("towns", [places[k] for k in town], columns, None)
    result = smooth(data, tmp_path, domain=path, crs="EPSG:4326", covariates="beds", nodes=150)
    [effect] = result.summary["coefficients"]
    assert result.summary["data"]["kind"] == kind
    assert 20 < effect["lower"] < 30 < effect["upper"] < 40


def test_data_without_times_give_one_map(shared, tmp_path, no_pictures):
    folder = shared / "data" / "aral_chlorophyll"
    result = smooth(folder / "observations.csv", tmp_path, domain=folder / "domain.geojson")
    [picture] = read_tif(result["estimate.tif"])[0]
    assert 1 < np.nanmin(picture) < np.nanmax(picture) < 20
    assert json.loads(result["summary.json"].read_text())["data"]["values"] == 485


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        ("smooth data.csv", "--cycle day", "3 or more times of the day, and the data have 1"),
        ("smooth data.csv", "--cycle year --time none", "no typical year"),
        ("smooth data.csv", "--cycle year --window 10", "Leave out --window"),
        ("smooth data.csv", "--regions lake.geojson --window 10", "Leave out --window"),
        ("smooth data.csv", "--regions line.geojson", "Feature 1 of line.geojson is no polygon"),
        ("smooth data.csv", "--regions far.geojson", "No polygon of far.geojson lies in"),
        ("smooth data.csv", "--totals area", "is for values of polygons"),
        ("smooth towns.geojson", "--totals time", "need periods"),
        ("smooth towns.geojson", "--fitted", "Give the polygons as --regions"),
        ("smooth far.geojson", "", "No value of far.geojson lies inside the domain"),
        ("quantile towns.geojson", "", "only smooth takes"),
    ],
)
def test_what_does_not_go_together_is_refused(desk, command, options, message):
    u, v = np.random.default_rng(0).random((2, 40))
    desk.points(u, v, np.arange(40) % 4, u)
    desk.layer("line", [LineString([(0, 0), (1, 1)])])
    desk.layer("far", [box(3, 3, 4, 4)], value=[1])
    desk.layer("towns", PARCELS, value=list(range(25)))
    assert re.search(message, desk.run(options, command, status=2))
