import pytest

AGENCY = """station;lon;lat;date;parameter;depth;value
A;8,5;47;2020-01-05;NO2;0,50;1
A;8,5;47;2020-01-05;NO2;5;2
A;8,5;47;2020-01-05;O3;0,5;broken
B;9,5;46;2020-01-05;no2 ;0,5;4
B;9,5;46;2020-01-05;NO2;10;5
"""


@pytest.mark.parametrize(
    ("select", "values"),
    [
        ("parameter=no2", [1, 2, 4, 5]),
        ("Parameter = NO2,depth=.5", [1, 4]),
        ("depth=5,depth=10.0", [2, 5]),
        (["depth>0.5", "depth<=5"], [2]),
        ("parameter!=o3,date>=2020-01-05,depth>=5", [2, 5]),
        ("station=b,a,value>1", [2, 4, 5]),
    ],
)
def test_only_the_selected_rows_are_read(read, said, select, values):
    assert list(read(AGENCY, select=select).value) == values
    assert f"Selected {len(values)} of the 5 rows" in said.notes


def test_a_wide_table_is_selected_from_too(read):
    wide = "lon,lat,depth,2020-01-01,2020-02-01\n8,47,0,1,2\n8,47,5,3,4\n"
    assert list(read(wide, select="depth=5").value) == [3, 4]


@pytest.mark.parametrize(
    ("select", "words"),
    [
        ("depth", "needs a column and a value"),
        ("height=5", "no column 'height'"),
        ("parameter=no2,parameter=pm10", "'pm10' in the column 'parameter'"),
        ("parameter=o3,depth=5", "Select less"),
    ],
)
def test_a_selection_that_does_not_fit_is_refused(refusal, select, words):
    assert words in refusal(AGENCY, select=select)


def test_a_mixture_names_the_option_that_settles_it(refusal):
    assert '--select "parameter=O3"' in refusal(AGENCY.replace("broken", "3").replace("NO2", "no2"))
