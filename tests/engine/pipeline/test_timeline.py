import numpy as np
import pytest

from shorefield.engine import InputError, Observations
from shorefield.engine.io.dates import label_times
from shorefield.engine.pipeline.options import OutputOptions
from shorefield.engine.pipeline.timeline import choose_times


def days(*dates):
    return np.array(dates, "datetime64[D]").astype(float)


def mapped(t, site=0, clock="date", **options):
    layout = Observations(site, 0, t, np.ones(len(t))).layout
    return label_times(choose_times(layout, clock, OutputOptions(**options), frames=False), clock)


def test_months_keep_their_day_where_the_calendar_allows():
    t = days("2020-01-01", "2020-04-30")
    expected = ["2020-01-31", "2020-02-29", "2020-03-31", "2020-04-30"]
    assert mapped(t, start="2020-01-31", step="1 month") == expected


def test_a_day_without_rows_is_mapped_too():
    t = days("2020-01-01", "2020-01-02", "2020-01-04", "2020-01-05")
    assert mapped(t) == [f"2020-01-0{day}" for day in range(1, 6)]


def test_a_month_without_rows_is_mapped_too():
    t = days("2020-01-15", "2020-02-15", "2020-04-15", "2020-05-15")
    assert mapped(t) == [f"2020-0{month}-15" for month in range(1, 6)]


def test_irregular_visits_give_a_map_for_each_round_of_them():
    site, visit = np.indices((13, 60)).reshape(2, -1)
    t = days("2000-01-05") + 30 * visit + np.random.default_rng(0).integers(0, 14, len(site))
    months = np.arange("2000-02", "2004-12", dtype="datetime64[M]").astype("datetime64[D]")
    assert mapped(t, site) == list(months.astype(str))


def test_a_long_regular_series_keeps_its_dates():
    assert len(mapped(days("2000-01-01") + np.arange(3000))) == 3000


def test_plain_numbers_step_as_numbers():
    assert mapped([0, 1], clock="number", step="0.25", start="0.5") == ["0.5", "0.75", "1"]


@pytest.mark.parametrize("step", ["5", "1 m", "0 days", "1.5 months", "soon", "-1 day"])
def test_unclear_steps_are_refused(step):
    with pytest.raises(InputError, match="--step"):
        mapped(days("2020-01-01", "2020-04-30"), step=step)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": "2030"}, "--start is later than the data's last date"),
        ({"end": "2010"}, "first date is later than --end"),
    ],
)
def test_a_period_beside_the_data_blames_only_what_was_given(options, words):
    with pytest.raises(InputError, match=words):
        mapped(days("2020-01-01", "2020-04-30"), **options)


def test_the_dates_go_on_to_the_start_and_the_end():
    t = days("2020-01-15", "2020-02-15", "2020-03-15", "2020-04-15")
    expected = ["2019-12-15", *(f"2020-0{month}-15" for month in range(1, 7))]
    assert mapped(t, start="2019-12-01", end="2020-06-15") == expected
    tenths = mapped(np.arange(2, 9) / 10, clock="number", start="0", end="1")
    assert np.array(tenths, float) == pytest.approx(np.arange(11) / 10)


def test_absent_hours_of_a_long_series_fall_on_the_hour():
    hours = np.datetime64("2014-05-01T00") + np.arange(9000)
    t = np.delete(hours, [5, 8000, 8001]).astype(float) / 24
    assert mapped(t) == list(hours.astype("datetime64[s]").astype(str))
