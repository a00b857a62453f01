import numpy as np
import pytest
from scipy.signal import lfilter
from squares import square

from shorefield.engine.field.horizon import Horizon

MESH, KNOTS = square(6), np.arange(600.0)
NODES = MESH.locate(*MESH.nodes.T)


def reaching(first, last, series):
    return Horizon.reaching(first, last, KNOTS, lambda t: series[np.rint(t).astype(int)])


@pytest.mark.parametrize("lead", [1, 3, 40])
def test_an_autoregression_is_forecast_as_theory_has_it(lead):
    shocks = np.random.default_rng(0).normal(0, 0.6, (600, len(MESH.nodes)))
    series = lfilter([1], [1, -0.8], shocks, axis=0)  # of variance one
    horizon = reaching(-40, 639, series)
    for edge, t in (0, np.array([[-lead]])), (-1, np.array([[599 + lead]])):
        forecast = series[edge] + horizon.shift(NODES, t)[0]
        assert np.abs(forecast - 0.8**lead * series[edge]).mean() < 0.15
        variance = horizon.widened(np.zeros(1), NODES, t).mean()
        assert variance == pytest.approx(1 - 0.64**lead, abs=0.08)


def test_a_slow_wave_goes_on():
    wave = np.sin(np.arange(610)[:, None] / 15 + 6 * MESH.nodes[:, 0])
    shift = reaching(0, 605, wave[:600]).shift(NODES, np.array([[605.0]]))[0]
    assert np.abs(wave[599] + shift - wave[605]).max() < 0.5 * np.abs(wave[599] - wave[605]).max()


def test_it_reaches_only_as_far_as_was_asked():
    horizon = reaching(0, 605, np.ones((600, len(MESH.nodes))))
    assert horizon.origin(np.array([-3.0, 10.0, 605.0, 620.0])).tolist() == [-3, 10, 599, 620]
    assert reaching(5, 599, None) is None
