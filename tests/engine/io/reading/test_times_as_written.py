from datetime import date, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shorefield.engine.errors import InputError
from shorefield.engine.io.dates import label_times
from shorefield.engine.io.reading import ReadOptions
from shorefield.engine.io.reading.table import Column, Table
from shorefield.engine.io.reading.times import read_times

DAYS = ["2020-01-05", "2020-02-17"]
HOURS = ["2020-01-05T14:30:00", "2020-02-17T00:15:00"]
MONTHS = ["2020-01-01", "2020-10-01"]


def table(header, cells):
    return f"lon;lat;{header};value\n" + "".join(f"8;47;{c};{i}.5\n" for i, c in enumerate(cells))


def labels(points):
    return label_times(points.t, points.clock)


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("time", HOURS, HOURS),
        ("time", ["2020-01-05T14:30Z", "2020-02-17T00:15Z"], HOURS),
        ("time", ["2020-01-05T15:30:00+01:00", "2020-02-16 19:15-0500"], HOURS),
        ("time", ["1/5/2020 2:30 PM", "2/17/2020 12:15 AM"], HOURS),
        ("time", ["202001051430", "202002170015"], HOURS),
        ("time", ["43835.6041666667", "43878.0104166667"], HOURS),
        ("time", ["1578234600", "1581898500"], HOURS),
        ("date;time", ["05.01.2020;14:30", "17.02.2020;00:15"], HOURS),
        ("date;time", ["2020-01-05;1430", "2020-02-17;15"], HOURS),
        ("year;month;day;hour;minute", ["2020;1;5;14;30", "2020;2;17;0;15"], HOURS),
        ("date", ["05/01/2020", "17/02/2020"], DAYS),
        ("date", ["01/05/2020", "02/17/2020"], DAYS),
        ("date", ["5.1.20", "17.2.20"], DAYS),
        ("date", ["5-Jan-20", "17-Feb-20"], DAYS),
        ("date", ["January 5th, 2020", "Mon, 17 Feb 2020"], DAYS),
        ("date", ["5 janvier 2020", "17. Februar 2020"], DAYS),
        ("date", ["20200105", "20200217"], DAYS),
        ("date", ["43835", "43878"], DAYS),
        ("date", ["2020-01-05", "43878"], DAYS),
        ("when", ["2020/1/5", "2020/2/17"], DAYS),
        ("Day;Month;Year", ["5;Jan;2020", "17;Feb;2020"], DAYS),
        ("year;doy", ["2020;5", "2020;48"], DAYS),
        ("year;week", ["2020;1", "2020;8"], ["2019-12-30", "2020-02-17"]),
        ("date", ["2020-01", "2020-10"], MONTHS),
        ("date", ["Jan 2020", "10/2020"], MONTHS),
        ("date", ["202001", "202010"], MONTHS),
        ("date", ["2020.01", "2020.10"], MONTHS),
        ("year;month", ["2020;1", "2020;10"], MONTHS),
        ("year", ["1750", "2020"], ["1750-01-01", "2020-01-01"]),
        ("year", ["2020.5", "2021.0"], ["2020-07-02", "2021-01-01"]),
        ("date", ["1850-03-01", "28/02/1799"], ["1850-03-01", "1799-02-28"]),
        ("time", ["2020-01-04 24:00", "2020-02-17 00:00"], DAYS),
        ("time", ["0", "0.25"], ["0", "0.25"]),
        ("T", ["1", "2"], ["1", "2"]),
        ("month;time", ["1;3", "1;4"], ["3", "4"]),
        ("year;time", ["2020;3", "2020;4"], ["3", "4"]),
    ],
)
def test_form_gives_the_clean_times(header, cells, expected, read):
    assert labels(read(table(header, cells))) == expected


def test_temperature_is_no_time(read):
    points = read("lon,lat,T\n8,47,12.5\n9,47,13\n")
    assert (points.clock, points.value.tolist()) == ("none", [12.5, 13])


def test_undecidable_order_is_asked_for(read, refusal):
    text = table("date", ["01/02/2020", "03/04/2020"])
    assert "2020-02-01 (--date-format dmy) or 2020-01-02 (--date-format mdy)" in refusal(text)
    for style in ("dmy", "DD/MM/YYYY", "%d/%m/%Y"):
        assert labels(read(text, date_format=style)) == ["2020-02-01", "2020-04-03"]
    assert labels(read(text, date_format="mdy")) == ["2020-01-02", "2020-03-04"]


@pytest.mark.parametrize("cells", [["050120", "170220"], [50120, 170220], [5012020, 17022020]])
def test_bare_digits_need_their_order(cells, read, refusal):
    assert "--date-format" in refusal(table("date", cells))
    assert labels(read(table("date", cells), date_format="dmy")) == DAYS


def test_serial_numbers_are_announced_and_can_be_declined(read, said):
    text = table("time", [43835, 43878])
    assert labels(read(text)) == DAYS and "--date-format number" in said.warnings
    assert labels(read(text, date_format="number")) == ["43835", "43878"]


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["13/01/2020", "01/13/2020"], "different orders"),
        ([*DAYS, "2020-02-30"], "'2020-02-30' in column 'time', row 4"),
        ([*DAYS, "20200-02-03"], "cannot be read as a date"),
        ([*DAYS, "spring"], "--date-format"),
        ([1, 2, -9999], "--nodata=-9999"),
    ],
)
def test_bad_time_is_refused(cells, words, refusal):
    assert words in refusal(table("time", cells))


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("day", "hours"), [("2021-10-31", [1, 2, 2, 3]), ("2021-03-28", [1, 3, 4])]
)
def test_hours_stay_even_when_the_clocks_change(day, hours, way, read):
    cells = [f"{day} {hour:02}:00" for hour in hours][::way]
    points = read(table("time", cells), timezone="Europe/Rome")
    np.testing.assert_allclose(np.diff(points.t) * 24, way)
    assert min(labels(points)) in ("2021-10-30T23:00:00", "2021-03-28T00:00:00")


def test_repeated_hour_without_a_zone_gets_a_hint(read, said):
    assert len(read(table("time", ["2021-10-31 02:00"] * 2)).t) == 2
    assert "--timezone" in said.warnings


def test_zoned_data_frame_keeps_the_repeated_hour_apart(read):
    pandas = pytest.importorskip("pandas")
    time = pandas.date_range("2021-10-31 01:00", periods=4, freq="60min", tz="Europe/Rome")
    points = read(pandas.DataFrame({"lon": 8, "lat": 47, "time": time, "value": range(4)}))
    np.testing.assert_allclose(np.diff(points.t) * 24, 1)


@pytest.mark.parametrize(
    ("days", "typo"), [(30, "2050-01-05"), (30, "0205-01-05"), (3000, "2025-01-05")]
)
def test_mistyped_year_is_left_out_and_named(days, typo, read, said):
    text = table("date", [*(date(2005, 1, 1) + timedelta(i) for i in range(days)), typo])
    assert np.ptp(read(text).t) == days - 1
    assert typo in said.warnings
    assert len(read(text, as_is=True).t) == days + 1


def test_earlier_survey_is_no_typo(read):
    cells = ["2010-06-01"] * 5 + [date(2020, 6, day) for day in range(1, 9)]
    assert not read(table("date", cells)).dropped


def parsed(cells, **options):
    lines = np.arange(len(cells))
    column = Column.from_cells("time", cells, lines, "data.csv")
    return read_times(column, Table("data.csv", [column], lines), ReadOptions(**options))


def seconds(moments):
    return np.array(moments, "datetime64[s]").astype(float)


moments = st.datetimes(datetime(1600, 1, 1), datetime(2199, 1, 1)).map(
    lambda m: m.replace(microsecond=0)
)
columns = st.lists(moments, min_size=1, max_size=5)


@pytest.mark.parametrize(
    "pattern",
    ["%Y-%m-%dT%H:%M:%S", "%Y%m%d%H%M%S", "%d %b %Y %H:%M:%S", "%A, %B %d, %Y %I:%M:%S %p"],
)
@given(columns)
def test_any_moment_survives(pattern, column):
    times = parsed([moment.strftime(pattern) for moment in column])
    np.testing.assert_allclose(times.values * 86_400, seconds(column), rtol=0, atol=1e-3)


@given(moments, st.integers(-48, 56))
def test_any_offset_survives(moment, quarters):
    local = moment.replace(tzinfo=timezone.utc).astimezone(timezone(timedelta(hours=quarters / 4)))
    assert parsed([local.isoformat()]).values * 86_400 == pytest.approx(seconds([moment]), abs=1e-3)


@given(columns, st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y"]))
def test_order_is_found_exactly_when_it_can_be(column, pattern):
    cells = [moment.strftime(pattern) for moment in column]
    if any(m.day > 12 for m in column) or all(m.day == m.month for m in column):
        np.testing.assert_array_equal(parsed(cells).values, seconds(column) // 86_400)
    else:
        with pytest.raises(InputError, match="--date-format"):
            parsed(cells)


@given(
    st.lists(
        st.sampled_from([*"-/.:T Z+0", "00", "13", "31", "2020", "9999", "may", "²", "٣"]),
        max_size=12,
    )
)
def test_any_text_is_read_or_flagged(parts):
    times = parsed(["2020-01-31", "2020-02-29", "".join(parts) + "1"], date_format="dmy")
    assert np.isfinite(times.values[2]) != times.unreadable[2]
