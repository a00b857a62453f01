import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shorefield.engine.errors import InputError
from shorefield.engine.io.reading import ReadOptions
from shorefield.engine.io.reading.numbers import find_sentinel, read_numbers, readings
from shorefield.engine.io.reading.table import Column, Table

finite = st.floats(allow_nan=False, allow_infinity=False)


def parsed(cells):
    lines = np.arange(len(cells))
    column = Column.from_cells("value", cells, lines, "data.csv")
    return read_numbers(column, Table("data.csv", [column], lines, delimiter=";"), ReadOptions())


@given(finite)
def test_any_float_survives_with_either_mark(number):
    assert readings(repr(number))[0] == readings(repr(number).replace(".", ","))[1] == number


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=6),
    st.integers(0, 4),
    st.sampled_from([".", ".,", ". ", ".'", ",", ",.", ",\u00a0"]),
)
def test_column_in_any_locale_is_read_rightly_or_refused(integers, decimals, marks):
    numbers = [integer / 10**decimals for integer in integers]
    local = str.maketrans({".": marks[0], ",": marks[1:]})
    try:
        values = parsed([f"{n:,.{decimals}f}".translate(local) for n in numbers]).values
    except InputError as error:
        assert decimals in (0, 3) and "--decimal" in str(error)
    else:
        assert values.tolist() == numbers


@given(st.text("0123456789+-.,eE_ 'x٣²", max_size=8))
def test_cell_among_plain_numbers_is_read_as_it_is_alone(text):
    point, comma = readings(text)
    expected = comma if math.isnan(point) else point
    np.testing.assert_equal(
        parsed(["0.25", text]).values[1], expected if abs(expected) < math.inf else math.nan
    )


@pytest.mark.parametrize("text", ["1,23,4", "1.2.3", "10²", "<5", "5 mg", "1-2", "0x1F", "1 2"])
def test_near_misses_are_no_numbers(text):
    assert parsed([text]).unreadable.all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", [np.float32, float])
@pytest.mark.parametrize("code", [-9999, -99.9, 32767, 1e20, -3.4e38])
def test_sentinel_is_found_in_either_precision(code, dtype):
    assert find_sentinel(np.array([1, code, 20, np.nan], dtype)) == dtype(code)
