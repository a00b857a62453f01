import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shorefield.engine.pipeline.statistics import BandStatistics
from shorefield.plugin.breaks import Breaks


def breaks_of(maps, role="value"):
    return Breaks.from_bands(BandStatistics.from_bands(np.asarray(maps, float), 1), role)


@pytest.mark.parametrize("sign", [1, -1])
def test_one_day_of_smog_in_a_year_keeps_its_detail_and_so_do_the_others(sign):
    rng = np.random.default_rng(0)
    maps = np.exp(rng.normal(2.7, 0.4, (365, 1)) + rng.normal(0, 0.25, (365, 500)))
    maps[39] = rng.uniform(45, 119, 500)
    levels = breaks_of(sign * maps).levels
    classes = np.digitize(sign * maps, levels)
    assert np.isin(classes, [0, len(levels)]).mean(axis=1).max() <= 0.02
    assert len(np.unique(classes[39])) >= 3
    evenly = np.histogram(sign * maps, len(levels) - 1, (levels[0], levels[-1]))[0]
    assert np.bincount(classes.ravel()).max() < 0.75 * evenly.max()


def test_symmetric_values_get_even_steps_and_clipped_ends_are_marked():
    values = np.linspace(295.2, 301.7, 200)
    assert breaks_of([values]).labels == [str(level) for level in range(295, 303)]
    assert breaks_of([[*values, 350]]).labels[-1] == "≥ 302"
    assert breaks_of([[*values, 0]]).labels[0] == "≤ 295"


def test_components_have_zero_in_the_middle():
    levels = breaks_of([np.linspace(-0.2, 1.7, 50)], "component").levels
    assert levels == (-2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2)


@given(st.lists(st.floats(-1e9, 1e9, width=32), min_size=1, max_size=30), st.integers(0, 200))
def test_levels_rise_and_hold_the_values(values, zeros):
    values = np.round([*values, *[0] * zeros], 12)
    breaks = breaks_of([values])
    assert 2 <= len(set(breaks.labels)) == len(breaks.levels) <= 11
    assert (np.diff(breaks.levels) > 0).all()
    assert np.mean(values > breaks.levels[-1]) <= 0.02 >= np.mean(values < breaks.levels[0])
