"""An option of an estimator changes its result, or is refused, or is reported as idle."""

import json
from functools import cache

import numpy as np
import pytest
from made_up import UTM, gauges, write_csv
from squares import square, table, wave

from shorefield.engine import (
    SLI,
    FunctionalPCA,
    InputError,
    Observations,
    Operator,
    QuantileRegression,
    ShorefieldWarning,
    Smoother,
)
from shorefield.engine.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore:Too few data")

RNG, MESH = np.random.default_rng(0), square(2)
X, Y, T = table(RNG.random((12, 2)), np.arange(12.0))
DATA = Observations(X, Y, T % 4, 3 + wave(X, Y, T / 4) + RNG.normal(0, 0.2, len(X)))
FIXED = {"model": "classic", "lambda_space": 0.01, "lambda_time": 0.01}
BASES = {
    Smoother: FIXED,
    QuantileRegression: {**FIXED, "levels": 0.7},
    FunctionalPCA: {**FIXED, "components": 1},
    SLI: {"model": "classic", "mu_space": 1.5, "c1": 30},
}
ALL_TUNED = {"model": "adaptive", "mu_space": None, "c1": None}
OF_FIELDS = [
    {"model": "adaptive"},
    {"knots": 2},
    {"lambda_space": 10},
    {"lambda_time": 1e-6},
    {"operator": Operator(diffusion=[[30, 0], [0, 1]])},
]
OF_VALUES = [
    {"transform": "log"},
    {"bounds": (None, 3)},
    {"model": "parabolic", "lambda_time": None},
]
ACTING = {
    Smoother: [*OF_FIELDS, *OF_VALUES, {"weighting": "identity"}, {"period": 3}, {"time_order": 1}],
    QuantileRegression: [*OF_FIELDS, *OF_VALUES, {"levels": 0.3}],
    FunctionalPCA: [*OF_FIELDS, {"components": 2}],
    SLI: [
        {"model": "adaptive"},
        {"kernel": "tricubic"},
        {"k_space": 2},
        {"mu_space": 3},
        {"mu_time": 3},
        {"c1": 1},
        {"alpha": 0.01},
    ],
}


def predicted(estimator, options):
    made = estimator(MESH, **{**BASES[estimator], **options})
    if estimator is FunctionalPCA:
        return made.fit(DATA, T // 4).predict(X, Y, T % 4, T // 4)
    return made.fit(DATA).predict(X + 0.01 * (0.5 - X), Y, T % 4)


@cache
def usual(estimator):
    return predicted(estimator, {})


@pytest.mark.parametrize(
    ("estimator", "options"), [(e, options) for e in ACTING for options in ACTING[e]], ids=str
)
def test_an_option_changes_the_estimate(estimator, options):
    assert np.abs(predicted(estimator, options) - usual(estimator)).max() > 1e-3


@pytest.mark.parametrize(
    ("estimator", "first", "second"),
    [
        (SLI, {"mu_time": 2, "k_time": 1}, {"mu_time": 2, "k_time": 2}),
        (SLI, {"alpha": 0.01}, {"alpha": 1}),
        (SLI, *({**ALL_TUNED, "metric": m} for m in ("product", "composite"))),
        (QuantileRegression, {"lambda_time": None}, {"lambda_time": None, "model": "parabolic"}),
        (
            QuantileRegression,
            *({"lambda_time": None, "model": m} for m in ("adaptive", "parabolic")),
        ),
    ],
)
def test_an_option_acts_beside_those_that_it_needs(estimator, first, second):
    assert np.abs(predicted(estimator, first) - predicted(estimator, second)).max() > 1e-3


@pytest.mark.parametrize(
    ("estimator", "options", "message"),
    [
        (Smoother, {"model": "adaptive", "time_order": 3}, "--model classic"),
        (Smoother, {"time_order": 4}, "must be in"),
        (QuantileRegression, {"model": "parabolic"}, "one weight"),
        (FunctionalPCA, {"model": "parabolic"}, "must be 'adaptive' or 'classic'"),
        (FunctionalPCA, {"folds": 5}, "needs --tuning kfold"),
        (FunctionalPCA, {"tuning": "gcv"}, "must be 'holdout' or 'kfold'"),
        (SLI, {"metric": "product"}, "the classic model needs separable or composite"),
        (SLI, {"alpha": 1, "mu_time": 1}, "mu_time needs separable; .*alpha needs composite"),
        (SLI, {"metric": "composite", "k_time": 2}, "k_time needs"),
        (SLI, {"k_space": 0}, "from 1 to 10"),
        (SLI, {"c1": -1}, "above zero"),
    ],
)
def test_an_option_that_cannot_act_is_refused(estimator, options, message):
    with pytest.raises(InputError, match=message):
        predicted(estimator, options)


@pytest.mark.parametrize(
    ("estimator", "options", "name"),
    [
        (Smoother, {"model": "classic", "year": 12}, "year"),
        (QuantileRegression, {"model": "classic", "year": 12}, "year"),
        (Smoother, {"lambda_time": 1}, "lambda_time"),
        (Smoother, {"knots": 5}, "knots"),
    ],
)
def test_an_idle_option_that_the_first_release_took_is_named(estimator, options, name):
    with pytest.warns(ShorefieldWarning, match=f"{name} has no effect"):
        estimator(MESH, **options).fit(Observations(X[::12], Y[::12], 0, DATA.value[::12]))


@pytest.mark.parametrize(
    ("words", "key"),
    [
        ("fpca --tuning kfold --folds 2 --components 1 --lambda-space 1e5", "cross_validation"),
        ("sli --k-space 2 --mu-space 1.5 --mu-time 1 --c1 50", "leave_one_slice_out"),
        ("quantile --levels 0.5 --tuning gcv --lambda-space 1e3 --lambda-time 1e-9", "gcv"),
    ],
)
def test_the_command_offers_the_classic_model(tmp_path, words, key):
    method, *options = words.split()
    data, out = write_csv(tmp_path / "gauges.csv", gauges(days=6)), tmp_path / "out"
    small = ["--crs", UTM, "--nodes", "30", "--resolution", "1000", "--out", str(out)]
    assert main([method, str(data), "--model", "classic", *options, *small]) == 0
    summary = json.loads((out / "summary.json").read_text())
    assert summary["settings"]["model"] == "classic"
    assert summary[key]
    assert (out / "q0.5_std_error.tif").exists() == (method == "quantile")
