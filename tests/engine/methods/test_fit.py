"""The shape that all estimators and their fits share, through the public names alone."""

import inspect
import re
import sys
from datetime import date, datetime, timedelta, timezone

import numpy as np
import pytest
from shapely.geometry import LineString, Point, Polygon, box

import shorefield as sf

START, HOUR = np.datetime64("2021-03-01"), np.timedelta64(1, "h")
DAY_ZERO = (date(2021, 3, 1) - date(1970, 1, 1)).days
LAKE = box(0, 0, 4, 2).difference(box(1.5, 0.5, 2.5, 1.5))
ESTIMATORS = {
    "smooth": lambda mesh, data: sf.Smoother(mesh).fit(data),
    "quantile": lambda mesh, data: sf.QuantileRegression(mesh, [0.25, 0.75]).fit(data),
    "sli": lambda mesh, data: sf.SLI(mesh).fit(data),
    "fpca": lambda mesh, data: sf.FunctionalPCA(mesh, components=1).fit(data, "date"),
}


def measured(seed, with_wind):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform([0, 0], [4, 0.45], (20, 2)).repeat(8, axis=0).T
    day, wind = np.tile(np.arange(8), 20), rng.normal(size=160)
    value = x + np.sin(day / 2) + 2 * wind * with_wind + rng.normal(0, 0.1, 160)
    return sf.Observations(x, y, START + 24 * HOUR * day, value, wind if with_wind else None)


@pytest.fixture(scope="module")
def fits():
    mesh = sf.Mesh.from_polygon(LAKE, nodes=40)
    return {name: fit(mesh, measured(0, name != "fpca")) for name, fit in ESTIMATORS.items()}


def test_a_mesh_covers_its_polygon_and_leaves_out_the_island():
    mesh = sf.Mesh.from_polygon(LAKE, nodes=300)
    assert 240 < len(mesh.nodes) < 360
    assert mesh.area == pytest.approx(LAKE.area, rel=0.01)
    assert list(mesh.locate([2, 0.5], [1, 1], reach=0).found) == [False, True]


def test_a_mesh_takes_several_polygons_and_lines():
    ponds, line = [box(0, 0, 1, 1), box(1.2, 0, 2.2, 1)], LineString([(0.9, 0.5), (1.3, 0.5)])
    assert sf.Mesh.from_polygon(ponds, 100).parts.max() == 1
    assert sf.Mesh.from_polygon(ponds, 100, bridges=line).parts.max() == 0
    assert sf.Mesh.from_polygon(ponds[0], barriers=[LineString([(0.5, -1), (0.5, 2)])]).parts.max()
    bow_tie = Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    assert sf.Mesh.from_polygon(bow_tie, 200).area == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("shape", [Point(0, 0), "lake.gpkg", None, [], Polygon()])
def test_what_is_no_polygon_is_refused(shape):
    with pytest.raises(sf.InputError, match="polygon"):
        sf.Mesh.from_polygon(shape)


@pytest.mark.parametrize(
    "moment",
    [
        np.datetime64("2021-03-01T06", "h"),
        np.datetime64("2021-03-01T06", "ns"),
        datetime(2021, 3, 1, 6),
        "2021-03-01T06:00",
        datetime(2021, 3, 1, 8, tzinfo=timezone(timedelta(hours=2))),
    ],
)
def test_dates_are_days_since_1970_in_utc(moment):
    assert sf.Observations(0, 0, [moment], [1.0]).t.tolist() == [DAY_ZERO + 0.25]


def test_a_missing_date_and_a_span_of_time_are_refused():
    for t in np.array(["2021-03-01", "NaT"], "datetime64[D]"), HOUR * np.arange(2):
        with pytest.raises(sf.InputError, match=r"^t "):
            sf.Observations(0, 0, t, [1, 2])


def test_dates_bring_their_seasons():
    rng = np.random.default_rng(0)
    x, day = np.meshgrid(np.linspace(0, 1, 5), np.arange(0, 1100, 30))
    value = (np.sin(2 * np.pi * day / 365) + rng.normal(0, 0.1, day.shape)).ravel()
    found = [
        sf.SLI(**settings).fit(sf.Observations(x, 0, t, value)).predict(0.3, 0, DAY_ZERO + 1300)
        for t, settings in (
            (START + 24 * HOUR * day, {}),
            (DAY_ZERO + day, {"year": 365.2425}),
            (DAY_ZERO + day, {}),
        )
    ]
    assert found[0] == found[1] != found[2]
    assert found[0] == pytest.approx(np.sin(2 * np.pi * 1300 / 365), abs=0.1)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_predictions_take_dates_and_keep_the_shape_of_their_arguments(fits, name):
    x, t = np.array([0.5, 3.5, 9.0]), START + HOUR * np.array([[24], [60]])
    found = fits[name].predict(x, 0.2, t)
    assert found.shape == (2,) * (name == "quantile") + (2, 3)
    assert np.abs(found[..., :2] - x[:2] - np.sin([[0.5], [1.25]])).max() < 0.5
    assert np.isnan(found[..., 2]).all()
    np.testing.assert_array_equal(
        found, fits[name].predict(x, 0.2, [[DAY_ZERO + d] for d in (1, 2.5)])
    )


@pytest.mark.parametrize("name", ["smooth", "quantile", "sli"])
def test_covariates_add_their_part(fits, name):
    fit, where = fits[name], ([1, 3], 0.2, START)
    rise = fit.predict(*where, covariates=[1, -0.5]) - fit.predict(*where)
    np.testing.assert_allclose(rise, fit.beta * [1, -0.5])
    assert np.allclose(fit.beta, 2, atol=0.3)
    with pytest.raises(sf.InputError, match=r"has 1 covariates.*\(2, 1\), not \(2, 2\)"):
        fit.predict(*where, covariates=np.ones((2, 2)))


@pytest.mark.parametrize("name", ["smooth", "sli"])
def test_standard_errors_grow_away_from_the_data(fits, name):
    mean, std = fits[name].predict(3, [0.2, 1.9], START, covariates=None, return_std=True)
    np.testing.assert_allclose(mean, fits[name].predict(3, [0.2, 1.9], START))
    assert 0 < std[0] < std[1]


def test_a_fit_without_standard_errors_says_so(fits):
    plain = sf.Smoother(fits["smooth"].mesh, intervals=None).fit(measured(0, False))
    with pytest.raises(sf.InputError, match="no standard errors"):
        plain.predict(1, 0.2, START, return_std=True)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_score_is_the_share_of_the_loss_that_is_saved(fits, name):
    new = measured(1, name != "fpca")
    wind = new.covariates if name != "fpca" else None
    found = fits[name].predict(new.x, new.y, new.t, covariates=wind)
    if name == "quantile":
        levels = np.array([[0.25], [0.75]])
        constant = np.sort(new.value)[[[39], [119]]]
        own, plain = (
            np.maximum(levels * e, (levels - 1) * e).sum()
            for e in (new.value - found, new.value - constant)
        )
    else:
        own, plain = np.mean((new.value - found) ** 2), new.value.var()
    assert 0.7 < fits[name].score(new) == pytest.approx(1 - own / plain)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_grid_holds_the_predictions_inside_the_mesh(fits, name):
    pytest.importorskip("xarray")
    days = START + 24 * HOUR * np.array([1, 3])
    maps = fits[name].grid(days, spacing=0.25)
    assert dict(maps.sizes) == {"time": 2, "y": 8, "x": 16}
    values = maps["q0.75" if name == "quantile" else "estimate"].sel(time=days[1])
    expected = np.ravel(fits[name].predict(3.125, 0.375, days[1]))[-1]
    assert float(values.sel(x=3.125, y=0.375)) == pytest.approx(expected)
    assert np.isnan(values.sel(x=1.625, y=0.875))
    assert dict(fits[name].grid(days[0]).sizes) == {"y": 50, "x": 100}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_saved_fit_predicts_the_same(fits, name, tmp_path):
    fit, where = fits[name], ([0.3, 3.1], [0.2, 1.5], START + 30 * HOUR)
    fit.save(tmp_path / "fit.npz")
    opened = sf.load(tmp_path / "fit.npz")
    (tmp_path / "fit.npz").unlink()
    np.testing.assert_allclose(opened.predict(*where), fit.predict(*where), rtol=1e-6)
    assert repr(opened) == repr(fit)
    assert re.fullmatch(r"<\w+Fit: Mesh\(\d+ nodes, \d+ triangles\).{0,60}>", repr(fit))


def test_a_fit_without_a_mesh_is_saved_too(tmp_path):
    fit = sf.SLI().fit(measured(0, False))
    fit.save(tmp_path / "fit.npz")
    assert type(fit).load(tmp_path / "fit.npz").predict(9, 9, START) == fit.predict(9, 9, START)


def test_an_unknown_keyword_names_the_nearest(fits):
    with pytest.raises(TypeError, match="Did you mean 'lambda_space'"):
        sf.Smoother(fits["smooth"].mesh, lamda_space=1)
    with pytest.raises(sf.InputError, match="Did you mean 'weights'"):
        sf.Observations(0, 0, 0, [1], weight=2)


def test_an_estimator_shows_what_differs_from_its_defaults():
    assert repr(sf.SLI(metric="separable")) == "SLI(metric='separable')"


def test_a_missing_library_gets_its_command(fits, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="pip install xarray"):
        fits["sli"].grid(START)


@pytest.mark.parametrize(
    "name",
    [
        n
        for n in sf.__all__
        if n[0].islower()
        or n in ("Smoother", "QuantileRegression", "FunctionalPCA", "SLI", "Observations")
    ],
)
def test_every_parameter_is_documented(name):
    member = getattr(sf, name)
    lines = inspect.getdoc(member).splitlines()
    headed = {
        word for line in lines if re.fullmatch(r"\w+(, \w+)*", line) for word in line.split(", ")
    }
    assert set(inspect.signature(member).parameters) <= headed
