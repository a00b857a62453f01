import numpy as np
import pytest
from scipy.spatial import Delaunay

from shorefield.engine import Mesh, Observations
from shorefield.engine.field.matern import SiteMaps
from shorefield.engine.field.site_effects import BackgroundModel
from shorefield.engine.methods.windows.background import SeriesBackground, Survey
from shorefield.engine.methods.windows.schedule import Schedule, knots_among
from shorefield.engine.methods.windows.series import ChunkedObservations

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


def test_passes_over_a_series_find_the_background_of_all_of_it(series):
    data, times = series.whole(), series.times
    maps = SiteMaps(series.sites.mesh, series.sites.matrix, np.eye(2))
    sample = series.between(30, 45)
    streamed = SeriesBackground(series, Survey.of(series, times, YEAR), sample, maps, times[30:46])
    held = BackgroundModel(data.layout, maps, times, YEAR)
    strengths = []
    for model, seen in (streamed, sample), (held, data):
        model.choose(seen.value, seen.weights)
        withheld = (seen.t >= 30) & (seen.t <= 45) & (seen.x == 5)
        found = model.fit(seen.value, seen.weights * ~withheld)
        assert "yearly cycle" in found.rhythms.names
        strengths.append(maps.space @ found.maps + found.local)
    np.testing.assert_allclose(*strengths, atol=0.02)


@pytest.mark.parametrize("length", [1, 10, 33, 500])
@pytest.mark.parametrize("reach", [4, 9, 100])
def test_each_window_reaches_beyond_the_times_at_which_it_counts(series, length, reach):
    schedule = Schedule.of(series, series.times, length, reach)
    assert (np.diff(schedule.seams.ravel()) > 0).all()
    for number, knots in enumerate(schedule.windows):
        first, last = schedule.used(number)
        assert knots[0] <= max(first - reach, 0)
        assert knots[-1] >= min(last + reach, series.times[-1])


def test_thirty_years_have_a_knot_on_every_day():
    days = np.arange(11_000.0)
    np.testing.assert_array_equal(knots_among(days), days)
