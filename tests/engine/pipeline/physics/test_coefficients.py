"""Currents, mixing, sources and boundaries, in users' units."""

import re
from pathlib import Path

import numpy as np
import pyproj
import pytest
from made_up import read_tif, write_csv, write_tif
from numpy import exp, pi, sin
from shapely.geometry import LineString, box
from squares import rmse

from shorefield.engine.io.headless_gis import HeadlessGis
from shorefield.engine.options import Settings
from shorefield.engine.pipeline.methods import METHODS
from shorefield.engine.pipeline.preparation import prepare

WEST_SHORE, EAST_SHORE = LineString([(0, 0), (0, 1)]), LineString([(1, 0), (1, 1)])
SIDE, DAY = 1e4, 86_400
MAIN_MAPS = {"smooth": "estimate.tif", "quantile": "q0.5.tif", "fpca": "estimate.tif"}


def measure(desk, truth, east=1.0, stations=20, days=8, noise=0.01):
    """Stations as far as `east`."""
    rng = np.random.default_rng(0)
    station, day = np.indices((stations, days)).reshape(2, -1)
    u, v = (rng.random((stations, 2)) * [east, 1])[station].T
    desk.points(u, v, day, truth(u, v, day) + rng.normal(0, noise, len(u)))


def error_of(truth, name="estimate.tif", beyond=0.0):
    maps, u, v = read_tif(Path("out") / name)
    day = np.arange(len(maps))[:, None, None]
    return np.sqrt(np.mean((maps - truth(u, v, day))[:, u > beyond] ** 2))


def plume(u, v, day):
    """Puffs that cross 0.075 of the square a day."""
    return exp(-(((v - 0.5) / 0.2) ** 2)) * (1 + sin(2 * pi * (u - 0.075 * day) / 0.7))


def test_a_current_carries_a_plume_through_the_clouds(desk):
    rng = np.random.default_rng(0)
    day, v, u = np.meshgrid(np.arange(18), *[(np.arange(16) + 0.5) / 16] * 2, indexing="ij")
    v, centres = 1 - v, rng.random((2, 6))[:, day // 3]
    cloud = np.hypot(u - centres[0], v - centres[1]) < 0.35
    seen = np.where(cloud, np.nan, plume(u, v, day) + rng.normal(0, 0.05, u.shape))
    write_tif(Path("sky.tif"), seen, [f"2020-01-{d + 1:02}" for d in range(18)])
    speed = 0.075 * SIDE / DAY
    write_tif(Path("east.tif"), np.full((1, 4, 4), speed))

    def error(options):
        desk.run(f"--nodes 130 {options}", "smooth sky.tif")
        return rmse(read_tif("out/estimate.tif")[0][cloud], plume(u, v, day)[cloud])

    assert error("--current-east east.tif --current-north 0") < 0.75 * error("")
    parabolic = "--model parabolic --window 10"
    assert error(f"--current-east {speed} {parabolic}") < 0.75 * error(parabolic)


@pytest.mark.parametrize("command", [*MAIN_MAPS, "smooth --window 10"])
def test_a_source_and_fixed_values_give_their_profile_far_from_the_data(desk, command):
    """K f″ = −source, with K = 10 m²/s and a source of 0.05 a day."""

    def truth(u, v, day):
        return 2 + u + 0.05 / DAY * SIDE**2 / (2 * 10) * u * (1 - u)

    measure(desk, truth, east=0.3, days=24 if "--window" in command else 6)
    desk.layer("shores", [WEST_SHORE, EAST_SHORE], Value=[2, 3])
    given = "--boundaries shores.geojson --diffusivity 10 --source 0.05"
    assert ("windows" in desk.run(given, f"{command} data.csv")) == ("--window" in command)
    assert error_of(truth, MAIN_MAPS[command.split()[0]], beyond=0.5) < 0.03


@pytest.mark.parametrize("command", MAIN_MAPS)
def test_a_flux_crosses_water_that_mixes_unevenly(desk, command):
    """The slope is flux / K, and K is 10 m²/s in the west and 2.5 m²/s in the east."""

    def truth(u, v, day):
        return 1 + 1e-3 * SIDE * (np.minimum(u, 0.5) / 10 + np.maximum(u - 0.5, 0) / 2.5)

    measure(desk, truth, east=0.4)
    desk.layer("shores", [WEST_SHORE, EAST_SHORE], value=[1, None], flux=[None, 1e-3])
    write_tif(Path("mixing.tif"), np.repeat([[[10.0, 2.5]]], 50, axis=2))
    desk.run("--boundaries shores.geojson --diffusivity mixing.tif", f"{command} data.csv")
    assert error_of(truth, MAIN_MAPS[command], beyond=0.5) < 0.12


def test_the_parabolic_model_decays_at_the_given_rate(desk):
    def truth(u, v, day):
        return 5 * exp(-0.2 * day) + 0 * u

    u, v = np.random.default_rng(0).random((2, 40))
    day = np.r_[np.zeros(39), 8]
    desk.points(u, v, day, truth(u, v, day))
    desk.run("--model parabolic --diffusivity 1 --decay 0.2 --step '1 day'")
    assert error_of(truth) < 0.05


def test_directions_count_from_true_north(tmp_path):
    """Far north and off the zone's meridian, the grid is turned by 2.5°."""
    lon, lat = np.random.default_rng(0).uniform([17.5, 70], [17.8, 70.1], (30, 2)).T
    path = write_csv(tmp_path / "north.csv", {"lon": lon, "lat": lat, "value": lat})
    given = {"anisotropy": "60,4", "current_east": 0.3, "current_north": 0.4, "nodes": 50}
    prepared = prepare(path, None, Settings(METHODS["smooth"].options, given), HeadlessGis())
    equation = prepared.operator().on(prepared.region.mesh)
    to_globe = pyproj.Transformer.from_crs(prepared.region.projection.crs.wkt, 4326, always_xy=True)
    start = prepared.region.mesh.nodes[prepared.region.mesh.triangles[0]].mean(axis=0)

    def course(step):
        ends = *to_globe.transform(*start), *to_globe.transform(*(start + step))
        return pyproj.Geod(ellps="WGS84").inv(*ends)

    bearing, _, metres = course(equation.velocity[0] / DAY * 100)
    assert (bearing, metres) == pytest.approx((np.degrees(np.arctan2(3, 4)), 50), abs=0.05)
    sizes, axes = np.linalg.eigh(equation.diffusion[0])
    assert course(100 * axes[:, 1])[0] % 180 == pytest.approx(60, abs=0.05)
    assert np.sqrt(sizes[1] / sizes[0]) == pytest.approx(4)


def test_the_direction_of_streaks_is_estimated(desk):
    def truth(u, v, day):
        across, along = u * sin(pi / 3) + v * np.cos(pi / 3), u * np.cos(pi / 3) - v * sin(pi / 3)
        return sin(11 * across + 2 * day) + 0.5 * sin(4 * along + 5 * day)

    measure(desk, truth, stations=90, days=5, noise=0.05)
    direction, ratio = re.search(
        r"--anisotropy (\d+),(\S+)", desk.run("--anisotropy estimate")
    ).groups()
    assert abs(int(direction) - 150) < 10
    assert float(ratio) > 2


@pytest.mark.parametrize("command", MAIN_MAPS)
def test_a_bridge_carries_values_to_an_island_and_a_dam_stops_them(desk, command):
    measure(desk, lambda u, v, day: 5 + sin(day), east=0.45)
    desk.layer("lake", [box(0, 0, 0.6, 1), box(0.75, 0.3, 1, 0.7)])
    desk.layer("bridge", [LineString([(0.55, 0.5), (0.8, 0.5)])])
    desk.layer("dam", [LineString([(0.5, -0.1), (0.5, 1.1)])])

    def island(options):
        said = desk.run(options, f"{command} data.csv")
        maps, u, v = read_tif(Path("out") / MAIN_MAPS[command])
        assert np.isfinite(maps[:, u < 0.45]).all()
        return maps[:, (u > 0.8) & (abs(v - 0.5) < 0.15)], "stay empty" in said

    values, warned = island("--bridges bridge.geojson --barriers dam.geojson")
    assert warned
    assert np.isnan(values).all()
    values, warned = island("--bridges bridge.geojson")
    assert not warned
    assert rmse(values.mean(axis=1), 5 + sin(np.arange(8))) < 0.25


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--anisotropy 45", "a direction in degrees and a ratio"),
        ("--anisotropy 45,-2", "a direction in degrees and a ratio"),
        ("--current-east half.tif", r"half.tif \(--current-east\) does not cover \d\d.\d% of"),
        ("--current-east 0,5", "--current-east must be a number, such as 0.5, or a raster"),
        ("--current-north -9999", "reaches 9999 m/s"),
        ("--current-north nan", "finite number"),
        ("--diffusivity 0", "above zero"),
        ("--diffusivity 1 --decay -1", "zero or more"),
        ("--source 1", "Add --diffusivity"),
        ("--boundaries inland.geojson", "Feature 2 of inland.geojson: .* touches no part"),
        ("--boundaries bare.geojson", "either 'value' or 'flux'"),
        ("--boundaries wordy.geojson", "has the value 'high'"),
        ("--boundaries lake.geojson", "is no line"),
    ],
)
def test_what_cannot_be_is_refused(desk, options, message):
    measure(desk, plume)
    write_tif(Path("half.tif"), np.array([[[0.1, np.nan]]]))
    desk.layer("inland", [WEST_SHORE, LineString([(3, 3), (4, 4)])], value=[1, 2])
    desk.layer("bare", [WEST_SHORE])
    desk.layer("wordy", [WEST_SHORE], value=["high"])
    assert re.search(message, desk.run(options, status=2))
