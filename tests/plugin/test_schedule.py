from datetime import datetime, timedelta

import pytest
from in_qgis import DATES
from qgis.core import QgsTemporalNavigationObject

from shorefield.engine.io.dates import from_datetime
from shorefield.plugin.animation import cue, map_at
from shorefield.plugin.schedule import Schedule

START = datetime(1969, 12, 30, 6)
MONTHS = [datetime(day.year, day.month, 1) for day in DATES]


def frames(moments):
    """The schedule, and the map that each frame of the real controller shows."""
    schedule = Schedule.of([from_datetime(moment) for moment in moments], "date")
    controller = QgsTemporalNavigationObject()
    cue(controller, schedule)
    ranges = map(controller.dateTimeRangeForFrameNumber, range(controller.totalFrameCount()))
    shown = [map_at(schedule.edges, frame) for frame in ranges]
    return schedule, shown


@pytest.mark.parametrize(
    ("moments", "step", "unit"),
    [
        (MONTHS, 1, "Months"),
        ([first + (second - first) / 2 for first, second in zip(MONTHS, MONTHS[1:])], 1, "Months"),
        ([month - timedelta(days=1) for month in MONTHS], 1, "Months"),
        ([datetime(1995 + k // 12, 1 + k % 12, 15) for k in range(202)], 1, "Months"),
        (MONTHS[::3], 3, "Months"),
        (MONTHS[::12], 1, "Years"),
        ([START + timedelta(days=8 * k) for k in range(50)], 8, "Days"),
        ([START + timedelta(days=30 * k) for k in range(20)], 30, "Days"),
        ([START + timedelta(hours=36 * k) for k in range(50)], 36, "Hours"),
        ([START + timedelta(minutes=10 * k) for k in range(1000)], 10, "Minutes"),
        ([START], 1, "Days"),
    ],
)
def test_regular_dates_get_one_frame_each(moments, step, unit):
    schedule, shown = frames(moments)
    assert (schedule.step, schedule.unit) == (step, unit)
    assert shown == list(range(len(moments)))
    for moment, start, end in zip(moments, schedule.edges, schedule.edges[1:]):
        assert start <= round(from_datetime(moment) * 86_400_000) < end


def test_no_irregular_date_is_skipped():
    _, shown = frames([START + timedelta(days=day) for day in (0, 3.3, 9, 11.5, 30, 37)])
    assert shown == sorted(shown)
    assert set(shown) == set(range(6))


@pytest.mark.parametrize("moments", [MONTHS, [START + timedelta(days=k) for k in range(11)]])
def test_a_date_that_a_regular_series_lacks_is_found(moments):
    assert frames(moments)[0].lacking == []
    schedule, shown = frames(moments[:8] + moments[9:])
    assert schedule.lacking == [round(from_datetime(moments[8]) * 86_400_000)]
    assert shown[7:10] == [7, 7, 8]
