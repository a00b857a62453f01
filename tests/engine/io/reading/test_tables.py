"""Each way of saving a table must give the rows of the clean one."""

import re
from datetime import datetime

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from shorefield.engine.io.headless_gis import HeadlessGis
from shorefield.engine.io.reading import ReadOptions, read_data

HEADER = "station,lon,lat,time,value\n"
BODY = """\
Zürich,8.541,47.376,2020-01-05,12.5
Genève,6.14,46.2,2020-01-05,1013.25
Zürich,8.541,47.376,2020-02-17,-3.75
Genève,6.14,46.2,2020-02-17,7
"""
CLEAN = HEADER + BODY
ROWS = [
    ("Zürich", 8.541, 47.376, 18266, 12.5),
    ("Genève", 6.14, 46.2, 18266, 1013.25),
    ("Zürich", 8.541, 47.376, 18309, -3.75),
    ("Genève", 6.14, 46.2, 18309, 7),
]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
WIDE = "station,lon,lat,{},{}\nZürich,8.541,47.376,12.5,-3.75\nGenève,6.14,46.2,1013.25,7\n"

FORMS = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "   "),
    "declared delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "decimal commas": GERMAN,
    "decimal commas in quotes": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "thousands": GERMAN.replace("1013", "1.013"),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "spaces and case": " Station , LON,Lat ,TIME, Value \n" + BODY.replace(",", " , "),
    "other spellings": "Site ID,Longitude (°E),Latitude (°N),Sample_Date,PM10 [µg/m³]\n" + BODY,
    "titles": "Survey of 2020, second draft\n\nSource: the lake office\n" + CLEAN,
    "comments": "# exported\n" + CLEAN.replace("-3.75\n", "-3.75\n# recalibrated\n"),
    "units row": HEADER + ",deg,deg,UTC,mg/L\n" + BODY,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "header again": CLEAN.replace("1013.25\n", "1013.25\n" + HEADER),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "numbers as text": CLEAN.replace(",12.5", ",'12.5").replace("-3.75", "−3.75"),
    "full-width digits": CLEAN.replace("12.5", "１２．５"),
    "combining accents": CLEAN.replace("ü", "u\u0308", 1),
    "wide": WIDE.format("2020-01-05", "2020-02-17"),
    "wide with a prefix": WIDE.format("no2_20200105", "no2_20200217"),
    "wide, day first": WIDE.format("05/01/2020", "17/02/2020"),
    "wide from R": WIDE.format("X2020.01.05", "X2020.02.17"),
}


def rows(points):
    return list(zip(points.station, points.x, points.y, points.t, points.value))


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_rows(form, read, said):
    points = read(FORMS[form])
    assert rows(points) == ROWS
    assert (points.crs.epsg, points.clock, points.dropped) == (4326, "date", {})
    assert not said.warnings


def test_guesses_are_told(read, said):
    assert read(FORMS["other spellings"]).units == "µg/m³"
    assert "value 'PM10 [µg/m³]', time 'Sample_Date', station 'Site ID'" in said.notes


@pytest.mark.parametrize("first", ["cp1252", "utf-8"])
def test_legacy_text_is_read_with_a_warning(first, read, said):
    half = CLEAN.rindex("Zürich")
    assert rows(read(CLEAN[:half].encode(first) + CLEAN[half:].encode("cp1252"))) == ROWS
    assert "--encoding" in said.warnings


def test_code_page_can_be_named(read):
    assert (
        read(CLEAN.replace("Genève", "Łódź").encode("cp1250"), encoding="cp1250").station[1]
        == "Łódź"
    )


def test_footnote_is_skipped_with_a_warning(read, said):
    assert rows(read(CLEAN + "\nValues are provisional\n")) == ROWS
    assert "footnote" in said.warnings


def test_long_table_keeps_every_row_and_its_line_number(read, refusal):
    text = "lon,lat,value,remark\n" + "".join(f'{i / 100},45,{i}.5,"a\nb"\n' for i in range(1500))
    np.testing.assert_array_equal(read(text).value, np.arange(1500) + 0.5)
    assert "row 3002 " in refusal(text + "1,45,broken,\n")


@pytest.mark.parametrize("blank", ["NA", "n/a", "", " ", "NaN", "#N/A", "-", "null"])
def test_missing_value_is_counted(blank, read, said):
    points = read(CLEAN + f"Bern,7.4,46.9,2020-01-05,{blank}\n")
    assert (rows(points), points.dropped) == (ROWS, {"no value": 1})
    assert "row 6" in said.warnings


@pytest.mark.parametrize(
    ("cell", "name"),
    [("<LOD", "<*"), ("-9999", "-9999"), ("-999.0", "-999"), ("1e20", "1e+20"), ("n.d.", "n.d.")],
)
def test_code_is_refused_until_it_is_named(cell, name, read, refusal, said):
    text = CLEAN + f"Bern,7.4,46.9,2020-01-05,{cell}\n"
    message = refusal(text)
    assert f"'{cell}'" in message and "row 6" in message
    assert name in message.partition("--nodata")[2]
    assert rows(read(text, nodata=name)) == ROWS
    assert "1 of 5 rows" in said.warnings


@pytest.mark.parametrize(("cell", "side"), [("<0.5", -1), ("≤ 0.5", -1), ('">=0,5"', 1)])
def test_detection_limit_is_censored_unless_it_is_named(cell, side, read):
    text = f"x,y,value\n0,0,3\n1,0,{cell}\n0,1,2\n"
    points = read(text)
    assert (points.value.tolist(), points.censored.tolist()) == ([3, 0.5, 2], [0, side, 0])
    assert read(text, nodata="<*,≤*,>*").value.tolist() == [3, 2]


def test_sign_of_a_limit_can_have_its_own_column(read):
    points = read("x,y,remark,value\n0,0,,3\n1,0,<,0.5\n0,1,=,2\n")
    assert points.censored.tolist() == [0, -1, 0]


def test_number_like_a_code_can_be_a_measurement(read):
    assert read(CLEAN.replace("12.5", "-9999"), nodata="none").value[0] == -9999
    assert read("lon,lat,value\n1,2,999\n2,3,987\n").value.tolist() == [999, 987]


def test_nodata_of_zero_spares_places_and_times(read):
    points = read("x,y,time,value\n0,0,0,5\n1,0,1,0\n0,1,2,6\n", nodata=0)
    assert (points.t.tolist(), points.value.tolist()) == ([0, 2], [5, 6])


def test_doubtful_decimal_mark_is_asked_for(read, refusal):
    text = "x;y;value\n1;2;1,234\n3;4;5,678\n"
    assert "--decimal" in refusal(text)
    assert read(text, decimal="comma").value.tolist() == [1.234, 5.678]
    assert read(text, decimal="point").value.tolist() == [1234, 5678]


def test_degrees_have_no_thousands(read):
    points = read("lon;lat;value\n8.541;47.376;1,5\n6.143;46.204;2\n")
    assert (points.x.tolist(), points.value.tolist()) == ([8.541, 6.143], [1.5, 2])


def test_dated_names_do_not_make_a_long_table_wide(refusal):
    assert "--value" in refusal("lon,lat,date,no2,pop2010,pop2020\n8,47,2021-03-04,1,2,3\n")


def test_covariates_and_weights(read):
    text = "lon,lat,value,Height,kind,w\n1,2,3,10,urban,1\n2,3,4,NA,rural,2\n3,4,5,30,None,4\n"
    points = read(text, covariates="height,kind", weights="w")
    assert {name: v.tolist() for name, v in points.covariates.items()} == {
        "Height": [10, 30],
        "kind": ["urban", "None"],
    }
    assert (points.weights.tolist(), points.dropped) == ([1, 4], {"no 'Height'": 1})


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("", {}, "is empty"),
        (HEADER, {}, "no rows"),
        ("1,2,3\n4,5,6\n", {}, "no header"),
        (b"\x89PNG\0\0\x01\xff" * 9, {}, "no text table"),
        (CLEAN, {"value": "depth"}, "no column 'depth'"),
        (CLEAN, {"encoding": "klingon"}, "not a known encoding"),
        (CLEAN.replace("12.5", "12,5"), {}, "Row 2 of data.csv has 6 cells"),
        (CLEAN.replace("Genève", '"Genève', 1), {}, "quotation mark"),
        (CLEAN.replace("12.5", "1_2"), {}, "not a number"),
        (CLEAN.replace("12.5", "inf"), {}, "not a number"),
        ("lon,lat,a,b\n1,2,3,4\n", {}, "any of 'a', 'b'. Choose with --value"),
        ("lon,lat,value,value\n1,2,3,4\n", {}, "2 columns called 'value'"),
        ("lon,lat,a,b\n1,2,ND,4\n1,3,BDL,5\n1,4,7,6\n", {}, "any of 'a', 'b'"),
        ("lon,lat,parameter,value\n1,2,NO2,3\n1,2,O3,4\n", {}, "'parameter' is 'NO2', 'O3'"),
        ("lon,lat,value\n1,2,3\n1,3,-9999\n1,4,-9998\n", {}, "--nodata=-9999"),
        ("u,v,value\n1,2,3\n", {}, "--x and --y"),
        ("lon,lat,value\n1,2,NA\n", {}, "No row of data.csv can be used (no value: 1)"),
        ("lon,lat,value,w\n1,2,3,-1\n", {"weights": "w"}, "negative"),
    ],
)
def test_refusal_names_the_cause(content, options, words, refusal):
    assert words in refusal(content, **options)


def test_absent_file(refusal, tmp_path):
    assert "does not exist" in refusal(tmp_path / "absent.csv")


@pytest.fixture
def workbook(tmp_path):
    def save(sheets, epoch=None):
        book = openpyxl.Workbook()
        book.epoch = epoch or book.epoch
        for title, lines in sheets.items():
            sheet = book.create_sheet(title)
            for line in lines:
                sheet.append(line)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return save


DAYS = {18266: datetime(2020, 1, 5), 18309: datetime(2020, 2, 17)}
TYPED = [HEADER.strip().split(","), *([*row[:3], DAYS[row[3]], row[4]] for row in ROWS)]
SHEETS = {
    "typed": {"a": TYPED},
    "text": {"a": [line.split(",") for line in CLEAN.splitlines()]},
    "offset under a title": {"a": [["Survey"], [], *([None, *row] for row in TYPED)]},
    "after notes": {"notes": [["Ask the lake office"]], "a": TYPED},
    "wide": {
        "a": [
            ["station", "lon", "lat", *DAYS.values()],
            [*ROWS[0][:3], 12.5, -3.75],
            [*ROWS[1][:3], 1013.25, 7],
        ]
    },
}


@pytest.mark.parametrize("epoch", [None, CALENDAR_MAC_1904])
@pytest.mark.parametrize("form", SHEETS)
def test_workbook_gives_the_clean_rows(form, epoch, workbook, read):
    assert rows(read(workbook(SHEETS[form], epoch))) == ROWS


def test_one_of_several_sheets_must_be_chosen(workbook, read, refusal):
    path = workbook({"old": TYPED[:2], "new": TYPED})
    assert "'old', 'new'. Choose one with --sheet" in refusal(path)
    assert rows(read(path, sheet="New")) == ROWS


def test_damaged_workbook(saved, refusal):
    assert "damaged" in refusal(saved(CLEAN, "data.xlsx"))


def test_data_frame(read, saved):
    pandas = pytest.importorskip("pandas")
    frame = pandas.read_csv(saved(CLEAN), parse_dates=["time"])
    assert rows(read(frame)) == rows(read(frame.set_index("time"))) == ROWS


@pytest.mark.filterwarnings("error")
def test_rows_that_differ_in_a_covariate_are_no_repeats(tmp_path):
    path = tmp_path / "units.csv"
    path.write_text("lon,lat,time,unit,value\n9,45,1,a,3\n9,45,1,b,4\n")
    points = read_data(path, ReadOptions(covariates=("unit",)), HeadlessGis())
    assert points.value.tolist() == [3, 4]
