import numpy as np
import pytest

from shorefield.engine.errors import InputError
from shorefield.engine.io.datasets import ColumnNames
from shorefield.engine.io.reading import ReadOptions, read_queries


@pytest.fixture
def ask(saved, gis):
    def ask(text, columns=None, crs="EPSG:4326", covariates=()):
        names = columns or ColumnNames()
        return read_queries(
            saved(text), names, "date", gis.crs(crs), covariates, ReadOptions(), gis
        )

    return ask


def test_every_row_is_kept_as_written(ask):
    rows = [
        ("007", "8.50", "47", "2020-01-05", "1"),
        ("b", "", "47", "2020-01-05", "1"),
        ("c", "8", "47", "soon", "1"),
        ("d", "8", "47", "2020-01-06", "NA"),
    ]
    text = "id,lon,lat,time,depth\n" + "\n".join(map(",".join, rows))
    queries = ask(text, covariates=["depth"])
    assert queries.rows == rows
    np.testing.assert_array_equal(queries.x, [8.5, np.nan, 8, 8])
    np.testing.assert_array_equal(queries.t, [18266, 18266, np.nan, 18267])
    assert queries.unusable == {"no place": 1, "an unreadable time": 1, "no 'depth'": 1}


def test_columns_are_named_as_in_training(ask):
    queries = ask("a,b,yy,mm\n1,2,2020,2\n", ColumnNames("b", "a", ("yy", "mm")))
    assert (queries.x[0], queries.y[0], queries.t[0]) == (2, 1, 18293)


@pytest.mark.parametrize(("header", "epsg"), [("lon,lat", 4326), ("x,y", 32632)])
def test_degrees_may_query_a_projected_model(header, epsg, ask):
    assert ask(f"{header},time\n9,47,2020-01-05\n", crs="EPSG:32632").crs.epsg == epsg


def test_absent_columns_are_named(ask):
    with pytest.raises(InputError, match="no column of times"):
        ask("lon,lat\n1,2\n")
    with pytest.raises(InputError, match="covariate 'depth'"):
        ask("lon,lat,time\n1,2,2020-01-05\n", covariates=["depth"])


def test_wanted_degrees_are_not_read_as_metres(saved, gis):
    table, options = saved("lon,lat\n8,47\n"), ReadOptions(crs="EPSG:32632")
    with pytest.raises(InputError, match="hold degrees"):
        read_queries(table, ColumnNames(), "none", gis.crs("EPSG:32632"), (), options, gis)
