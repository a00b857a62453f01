import numpy as np
import pytest
from scipy import signal

from shorefield.engine import InputError
from shorefield.engine.io.dates import from_datetime64
from shorefield.engine.methods.aggregation.climatology import Climatology
from shorefield.engine.methods.aggregation.periods import (
    Sampling,
    Season,
    months_in,
    periods_of,
    seasons_named,
)
from shorefield.engine.methods.aggregation.trend import Trend


def days(first, last, step=1):
    return from_datetime64(np.arange(first, np.datetime64(last) + 1, step, "datetime64[D]"))


def mid_months(first, last):
    return from_datetime64(np.arange(first, np.datetime64(last) + 1, dtype="datetime64[M]")) + 14


def calendar(times, by="month", seasons=(), start=None, end=None):
    sampling = Sampling(times, float(np.quantile(np.diff(times), 0.25)), "date")
    span = sampling.span(start, end)
    dates = times[(times >= span[0]) & (times < span[1])]
    months = months_in(span, sampling, dates, sampling.step, counting=True)
    return months, periods_of(months, by, seasons_named(seasons), sampling)


def labels(*arguments, **keywords):
    return [period.label for period in calendar(*arguments, **keywords)[1]]


@pytest.mark.parametrize(
    ("text", "months"),
    [
        ("Jun-Sep", (6, 7, 8, 9)),
        ("06-8", (6, 7, 8)),
        ("december – february", (12, 1, 2)),
        ("NDJFM", (11, 12, 1, 2, 3)),
        ("bloom=aug", (8,)),
        ("JJ", (6, 7)),
        ("10-9", (10, 11, 12, *range(1, 10))),
    ],
)
def test_seasons_are_named_by_their_months(text, months):
    assert Season.parse(text).months == tuple(month - 1 for month in months)


@pytest.mark.parametrize("text", ["summer", "13", "0-3", "ju", "J", "Jun-", "wet=", "1-2-3", "JAJ"])
def test_what_names_no_season_is_refused(text):
    with pytest.raises(InputError, match="names no season"):
        Season.parse(text)


def test_seasons_must_not_overlap():
    with pytest.raises(InputError, match="August lies in two"):
        seasons_named(["JJA", "Aug-Oct"])


def test_periods_that_the_data_cut_are_marked():
    times = days("2019-01-02", "2020-02-29")
    assert labels(times, "year") == ["2019 (partial)", "2020 (partial)"]
    assert labels(times)[:2] + labels(times)[-1:] == ["2019-01 (partial)", "2019-02", "2020-02"]
    assert labels(times, "season") == [
        *("2018/2019 DJF (partial)", "2019 MAM", "2019 JJA", "2019 SON", "2019/2020 DJF")
    ]
    assert labels(times, "season", ["wet=Nov-Jan"]) == ["2018/2019 wet (partial)", "2019/2020 wet"]
    assert labels(times, "all") == ["2019-01-02 to 2020-02-29"]


def test_monthly_surveys_cover_their_years_unless_a_long_gap_falls_in_one():
    times = mid_months("1968-01", "1971-11")
    assert labels(np.delete(times, [3, *range(14, 18)]), "year") == [
        *("1968", "1969 (partial)", "1970", "1971 (partial)")
    ]


def test_a_chosen_end_includes_its_day():
    start, end = days("2019-02-01", "2019-03-31")[[0, -1]]
    _, periods = calendar(days("2019-01-01", "2019-12-31"), start=start, end=end)
    assert [(p.label, p.dates) for p in periods] == [("2019-02", 28), ("2019-03", 31)]


def test_uneven_dates_give_the_mean_over_time():
    """Visits crowd into the summer, where this wave is high."""
    times = np.union1d(days("2019-01-01", "2020-01-01", 15), days("2019-06-01", "2019-08-31", 3))
    _, [year] = calendar(np.r_[times, times[0] + 364], "year")
    wave = [
        month.weights @ np.cos(2 * np.pi * (month.times - times[0]) / 365) for month in year.months
    ]
    assert year.shares @ wave == pytest.approx(0, abs=1e-3)
    assert year.dates == len(times) + 1


def test_a_part_of_a_month_is_held_against_the_usual_for_that_part():
    def season(month):
        return np.array([month.weights @ np.sin(2 * np.pi * month.times / 365.25)])

    months, periods = calendar(days("2017-01-01", "2019-07-08"))
    climatology = Climatology(months, 1)
    for month in months:
        climatology.add(month, season(month))
    anomalies = [season(period.months[0]) - climatology.usual(period) for period in periods]
    np.testing.assert_allclose(anomalies, 0, atol=0.02)


def test_the_trend_is_net_of_the_seasons_and_skips_a_long_gap():
    times = days("2015-03-10", "2019-08-20")
    months, _ = calendar(np.delete(times, range(500, 700)))
    t = np.array([month.weights @ month.times for month in months])
    values = 0.3 * t / 365.2425 + 5.0 * np.isin([month.number % 12 for month in months], [5, 6, 7])
    values[(t > times[520]) & (t < times[680])] = -40
    trend = Trend.from_months(months, 1.0)
    assert trend.slope @ values == pytest.approx(0.3, rel=1e-3)
    assert trend.weather_variance(trend.waves @ values[:, None]) < 1e-6


@pytest.mark.parametrize(("kept", "years"), [(0.3, 0), (0.7, 0), (0.85, 0), (0.5, 1), (0, 3)])
def test_the_interval_of_a_trend_holds_under_spells_and_warm_years(kept, years):
    months, _ = calendar(days("2000-01-01", "2009-12-31"))
    trend, rng = Trend.from_months(months, 1.0), np.random.default_rng(0)
    shocks = rng.normal(size=(220, 2000)) * np.sqrt(1 - kept**2)
    weather = signal.lfilter([1], [1, -kept], shocks, axis=0)[100:]
    weather += years * rng.normal(size=(10, 2000)).repeat(12, axis=0)
    error = np.sqrt(trend.weather_variance(trend.waves @ weather))
    assert 0.9 <= np.mean(np.abs(trend.slope @ weather) <= 1.96 * error) <= 0.98
