from datetime import date, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shorefield.engine.io.dates import from_datetime
from shorefield.engine.methods.fpca.units import Groups, Periods, unit_names

DAYS = st.dates(date(1890, 1, 1), date(2110, 1, 1))


def found(kind, first_month, *moments):
    t = np.array([from_datetime(moment) for moment in moments])
    units = Periods.spanning(kind, first_month, t)
    unit, phase = units.find(t, None)
    return units.names[unit].tolist(), phase, units.phase_names(phase)


@given(DAYS, st.integers(1, 12))
def test_a_date_has_one_phase_in_all_years(day, first_month):
    day = day.replace(day=min(day.day, 28)) if day.month == 2 else day
    days = [day.replace(year=day.year + k) for k in range(5)]
    names, phases, labels = found("year", first_month, *days)
    assert np.ptp(phases) == 0
    assert set(labels) == {f"{day:%m-%d}"}
    year = day.year - (day.month < first_month)
    assert names[0] == (str(year) if first_month == 1 else f"{year}/{year + 1}")


@pytest.mark.parametrize("first_month", [1, 2, 10])
def test_the_leap_day_lies_between_its_neighbours(first_month):
    days = date(2020, 2, 28), date(2020, 2, 29), date(2020, 3, 1)
    assert np.diff(found("year", first_month, *days)[1]).tolist() == [0.5, 0.5]


def test_months_and_days():
    moments = datetime(1969, 12, 31, 6, 20), datetime(2021, 3, 31, 6, 20)
    names, phases, labels = found("month", 1, *moments)
    assert (names, labels, np.ptp(phases)) == (["1969-12", "2021-03"], ["day 31 06:20"] * 2, 0)
    names, phases, labels = found("day", 1, *moments)
    assert (names, labels, np.ptp(phases)) == (["1969-12-31", "2021-03-31"], ["06:20"] * 2, 0)


def test_groups_that_follow_one_another_have_their_own_clocks():
    names, t = unit_names(["spring", "spring", "autumn", "autumn"]), np.array([10, 12, 50, 53.0])
    groups = Groups.from_names(names, t)
    assert groups.names.tolist() == ["spring", "autumn"]
    for given_names in names, None:
        assert np.array_equal(groups.find(t, given_names), [[0, 0, 1, 1], [0, 2, 0, 3]])


def test_groups_that_overlap_share_the_clock():
    names, t = unit_names([10.0, 10.0, 2.0, 2.0]), np.array([1, 3, 2, 4.0])
    groups = Groups.from_names(names, t)
    assert groups.names.tolist() == ["2", "10"]
    assert np.array_equal(groups.find(t, names), [[1, 1, 0, 0], t])
