import numpy as np
from squares import square, table

from shorefield.engine import Observations
from shorefield.engine.selection.holdout import gap_shaped


def layout_of(x, y, t, missing):
    return Observations(x, y, t, np.where(missing, np.nan, 1.0)).observed().layout


def clouds():
    x, y, t = table(square(24).nodes, np.arange(30.0))
    centre = np.random.default_rng(0).random((30, 2))[t.astype(int)]
    return x, y, t, np.hypot(x - centre[:, 0], y - centre[:, 1]) < 0.3


def outages():
    rng = np.random.default_rng(0)
    x, y, t = table(rng.random((40, 2)), np.arange(200.0))
    start = np.repeat(rng.integers(180, size=40), 200)
    return x, y, t, (start <= t) & (t < start + 12)


def test_clouds_of_other_dates_are_borrowed():
    layout = layout_of(*clouds())
    [fold] = gap_shaped(layout).folds
    seen, hidden = layout.table() > 0, layout.subset(fold).table() > 0
    assert 0.12 < fold.mean() < 0.2
    for date in np.flatnonzero(hidden.any(axis=0)):
        assert (hidden[:, [date]] == (seen[:, [date]] & ~seen)).all(axis=0).any()


def test_a_network_loses_runs_as_long_as_its_outages_and_whole_stations():
    layout = layout_of(*outages())
    [fold] = gap_shaped(layout).folds
    whole = np.bincount(layout.site, ~fold) == 0
    hidden = (layout.subset(fold).table() > 0)[~whole]
    runs = np.sum(np.diff(np.pad(hidden, ((0, 0), (1, 0))).astype(int), axis=1) == 1)
    assert 1 <= whole.sum() <= 3
    assert 9 < hidden.sum() / runs < 16


def test_folds_take_turns():
    folds = gap_shaped(layout_of(*outages()), folds=4).folds
    assert np.any(folds, axis=0).mean() > 0.45


def test_the_order_of_the_rows_does_not_matter():
    x, y, t = np.random.default_rng(0).random((3, 500))
    order, present = np.random.default_rng(1).permutation(500), np.zeros(500, bool)
    [fold] = gap_shaped(layout_of(x, y, t, present)).folds
    [shuffled] = gap_shaped(layout_of(x[order], y[order], t[order], present)).folds
    np.testing.assert_array_equal(shuffled, fold[order])


def test_one_value_cannot_be_withheld():
    assert gap_shaped(Observations(0, 0, 0, [1]).layout).folds == ()
