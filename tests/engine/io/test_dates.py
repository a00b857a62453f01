from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shorefield.engine.errors import InputError
from shorefield.engine.io.dates import from_datetime, label_times, parse_time, to_datetime


@given(st.datetimes(datetime(2, 1, 1), datetime(9998, 1, 1)))
def test_moment_survives_to_the_millisecond(moment):
    moment = moment.replace(microsecond=moment.microsecond // 1000 * 1000)
    t = from_datetime(moment)
    assert round(t * 86_400_000) == np.datetime64(moment, "ms").astype(np.int64)
    assert to_datetime(t) == moment
    assert parse_time(label_times([t], "date")[0], "date") == t


def test_labels_share_the_shortest_form():
    assert label_times([0, -1], "date") == ["1970-01-01", "1969-12-31"]
    assert label_times([0, 0.5], "date") == ["1970-01-01T00:00:00", "1970-01-01T12:00:00"]
    assert label_times([-0.0, 0.1 + 0.2], "number") == ["0", "0.3"]


@pytest.mark.parametrize("text", ["1971", "1971-01", "1971-01-01T00:00Z", "1971-01-01T01:00+01:00"])
def test_typed_dates(text):
    assert parse_time(text, "date") == 365


@pytest.mark.parametrize(
    ("text", "clock"), [("1/2/2020", "date"), ("nan", "number"), ("1", "none")]
)
def test_unfit_time_is_refused(text, clock):
    with pytest.raises(InputError, match=text):
        parse_time(text, clock)
