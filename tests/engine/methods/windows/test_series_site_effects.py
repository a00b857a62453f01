import numpy as np
import pytest
from scipy.spatial import Delaunay

from shorefield.engine import Mesh, Observations, Operator
from shorefield.engine.fem import models
from shorefield.engine.fem.time import basis_on
from shorefield.engine.field.parts import PartialFit
from shorefield.engine.field.problem import Problem
from shorefield.engine.field.site_effects import SiteEffects
from shorefield.engine.methods.windows.schedule import Schedule, knots_among, spread_stretches
from shorefield.engine.methods.windows.series import ChunkedObservations
from shorefield.engine.methods.windows.site_effects import SeriesSiteEffects

YEAR = 24.0


@pytest.fixture
def series(cloudy, monkeypatch):
    monkeypatch.setattr("shorefield.engine.methods.windows.series._BLOCK", 2000)
    frames = np.pad(cloudy, ((0, 0), (0, 2), (0, 2)), "reflect")
    t, y, x = np.indices(frames.shape, dtype=float)
    values = frames + x / 10 * np.sin(2 * np.pi * t / YEAR)
    weights = np.random.default_rng(0).uniform(1, 3, values.size)
    data = Observations(x, y, t, values, None, weights).observed()
    nodes = data.layout.sites[(data.layout.sites % 17 % 3 == 0).all(axis=1)]
    mesh = Mesh(nodes, Delaunay(nodes).simplices)
    return ChunkedObservations.of(data, mesh.locate(*data.layout.sites.T))


def test_passes_over_a_series_find_the_site_effects_of_all_of_it(series):
    def problem(data):
        time = basis_on(data.layout.times)
        return Problem(models.adaptive(series.sites.mesh, time, Operator()), data, series.sites)

    sample, whole = series.between(30, 45), series.whole()
    streamed = SeriesSiteEffects(problem(sample), series, series.times, YEAR)
    coefficients = []
    for part, seen in (streamed, sample), (SiteEffects(problem(whole), YEAR), whole):
        withheld = (seen.t >= 30) & (seen.t <= 45) & (seen.x == 5)
        trial = PartialFit(seen.value, seen.weights * ~withheld, seen.value)
        part.tune([trial])
        found = part.fit(trial)
        assert "yearly cycle" in found.regressors.names
        coefficients.append(series.sites.matrix @ found.maps + found.local)
    np.testing.assert_allclose(*coefficients, atol=0.02)


@pytest.mark.parametrize("length", [1, 10, 33, 500])
@pytest.mark.parametrize("reach", [4, 9, 100])
def test_each_window_reaches_beyond_the_times_at_which_it_counts(series, length, reach):
    schedule = Schedule.from_knots(series, series.times, length, reach)
    assert (np.diff(schedule.seams.ravel()) > 0).all()
    for number, knots in enumerate(schedule.windows):
        first, last = schedule.used(number)
        assert knots[0] <= max(first - reach, 0)
        assert knots[-1] >= min(last + reach, series.times[-1])


def test_thirty_years_have_a_knot_on_every_day():
    days = np.arange(11_000.0)
    np.testing.assert_array_equal(knots_among(days), days)


def test_the_sample_comes_from_across_the_series(series):
    stretches = spread_stretches(series, series.times, 48)
    thirds = np.array_split(series.times, 3)
    assert [np.isin(each, third).sum() for each, third in zip(stretches, thirds)] == [16] * 3
    np.testing.assert_array_equal(series.within(stretches).layout.times, np.concatenate(stretches))
