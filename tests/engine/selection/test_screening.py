import numpy as np
import pytest
from squares import table

from shorefield.engine import Observations
from shorefield.engine.selection.blunders import find_blunders, find_blunders_in_images
from shorefield.engine.selection.censoring import imputed

SITES = np.random.default_rng(0).random((25, 2))
X, Y, T = table(SITES, np.arange(60.0))
SITE, NOISE = np.arange(25).repeat(60), np.random.default_rng(1).normal(size=1500)
CLEAN = 20 + 5 * np.sin(T / 5) + 100 * (SITE == 3) + NOISE
NEAR = np.argsort(np.hypot(*(SITES - SITES[7]).T))


def blunders(value, covariates=None):
    return find_blunders(Observations(X, Y, T, value, covariates))


@pytest.mark.parametrize("wrong", [2000.0, -500.0])
def test_a_lone_blunder_counts_for_next_to_nothing(wrong):
    found = blunders(np.where(np.arange(1500) == 450, wrong, CLEAN))
    assert found.rows.tolist() == [450]
    assert found.tempered == pytest.approx(CLEAN[450], abs=4)


@pytest.mark.parametrize(
    "peak",
    [np.isin(SITE, NEAR[:3]) & (T == 30), (SITE == 7) & (abs(T - 30) <= 1), T == 30],
    ids=["three stations", "three dates", "one date everywhere"],
)
def test_a_shared_peak_is_kept(peak):
    assert not len(blunders(CLEAN + 2000 * peak).rows)


def test_two_blunders_do_not_vouch_for_each_other():
    pair = np.isin(SITE, NEAR[:2]) & (T == 30)
    assert blunders(CLEAN + 2000 * pair).rows.tolist() == np.flatnonzero(pair).tolist()


def test_skewed_values_and_what_a_covariate_explains_are_no_blunders():
    assert not len(blunders(np.exp(0.5 * NOISE)).rows)
    assert not len(blunders(np.zeros(1500)).rows)
    dose = np.random.default_rng(2).normal(size=1500) + 40 * (np.arange(1500) == 450)
    assert len(blunders(CLEAN + 5 * dose).rows) == 1
    assert not len(blunders(CLEAN + 5 * dose, dose).rows)


def test_a_hot_pixel_is_found_and_a_lasting_one_kept():
    images = np.random.default_rng(0).normal(10, 0.1, (4, 12, 15))
    images[:, 2, 2], images[1, 6, 0], images[1, 7] = 14, 900, np.nan
    [(date, found)] = find_blunders_in_images(images.__getitem__, 4)
    assert (date, found.rows.tolist()) == (1, [6 * 15])
    assert found.tempered == pytest.approx(10, abs=0.3)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("scale", [np.exp, np.positive])
def test_censored_values_are_expected_without_bias(side, scale):
    value = scale(np.sin(T / 5) + X + 0.3 * NOISE - 1)
    limit = np.quantile(value, 0.5 + 0.2 * side)
    beyond = side * (value - limit) > 0
    data = imputed(Observations(X, Y, T, np.where(beyond, limit, value)), side * beyond)
    found, drawn = data.value, data.drawn[beyond]
    assert (found[~beyond] == value[~beyond]).all() and (side * (found - limit) > 0)[beyond].all()
    spread = value[beyond].std()
    assert abs(np.mean((found - value)[beyond])) < 0.15 * spread
    assert np.std((found - value)[beyond]) < 0.9 * spread
    assert drawn.std() == pytest.approx(spread, rel=0.2) and (side * (drawn - limit) > 0).all()
