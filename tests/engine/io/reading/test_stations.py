import numpy as np
import pytest

from shorefield.engine.io.datasets import ColumnNames
from shorefield.engine.io.dates import label_times
from shorefield.engine.io.reading import ReadOptions, read_queries

LIST = """nr,name,lon,lat,altitude,opened
007,Le Pont,8,47,400,1990-05-01
012,Ouchy,9,46,380,1971-01-01
"""
ROWS = [(8, 47, "2020-01-01", 1.5), (8, 47, "2020-01-02", 2.5), (9, 46, "2020-01-01", 3.5)]
TIME = {"units": "days since 2020-01-01"}


def rows(points):
    return sorted(zip(points.x, points.y, label_times(points.t, points.clock), points.value))


@pytest.fixture
def stations(saved):
    return saved(LIST, "stations.csv")


@pytest.mark.parametrize(
    "text",
    [
        "date,where,rain\n2020-01-01,LEPONT,1.5\n2020-01-02,le pont ,2.5\n2020-01-01,Ouchy,3.5",
        "year,month,day,site no,rain\n2020,1,1,7,1.5\n2020,1,2,7,2.5\n2020,1,1,12,3.5",
        "date,Le Pont,ouchy\n2020-01-01,1.5,3.5\n2020-01-02,2.5,",
        "date,7,12\n2020-01-01,1.5,3.5\n2020-01-02,2.5,",
        "date,rain_007 (mm),rain_012 (mm)\n2020-01-01,1.5,3.5\n2020-01-02,2.5,",
        "name,2020-01-01,2020-01-02\nLe Pont,1.5,2.5\nOuchy,3.5,",
    ],
)
def test_each_layout_finds_its_stations(text, stations, read):
    points = read(text, station_list=stations, covariates="altitude")
    assert rows(points) == ROWS
    assert points.covariates["altitude"].tolist() == [{8: 400, 9: 380}[x] for x in points.x]
    assert (points.crs.epsg, len(set(points.station))) == (4326, 2)


def test_without_the_list_it_is_asked_for(refusal):
    assert "--station-list" in refusal("date,Le Pont,Ouchy\n2020-01-01,1.5,3.5\n")


def test_unmatched_names_are_counted_and_shown(stations, read, said):
    read("name,value\nOuchy,1\nNyon,2\nNyon,3\n", station_list=stations)
    assert "2 of 3 rows of data.csv: stations.csv lacks their stations (1: 'Nyon')" in said.warnings
    read("date,Ouchy,Le Pont,Rolle\n2020-01-01,1,2,3\n", station_list=stations)
    assert "name no station of stations.csv: 'Rolle'" in said.warnings


def test_several_quantities_for_each_station_need_a_choice(stations, read, refusal):
    text = "date,Ouchy_rain,Ouchy_wind,Le Pont_rain\n2020-01-01,1,2,3\n"
    assert "'rain', 'wind'" in refusal(text, station_list=stations)
    assert read(text, station_list=stations, value="rain").value.tolist() == [1, 3]


def test_a_name_at_two_places_needs_another_shared_column(saved, read, refusal):
    stations = saved("county,site,lon,lat\nA,1,8,47\nB,1,9,46\nB,2,10,45\n", "stations.csv")
    points = read("county,site,value\nB,1,5\nA,1,6\nB,2,7\n", station_list=stations)
    assert points.x.tolist() == [9, 8, 10]
    assert "'1' at several places" in refusal("site,value\n1,5\n2,7\n", station_list=stations)


def test_a_folder_of_tables_is_keyed_by_its_file_names(stations, saved, read, refusal, tmp_path):
    saved("date,rain\n2020-01-01,1.5\n2020-01-02,2.5\n", "daily_007.csv")
    saved("Rain;Date\n3.5;2020-01-01\n", "daily_012.csv")
    assert rows(read(tmp_path, station_list=stations)) == ROWS
    assert "stations.csv is not laid out like" in refusal(tmp_path)
    saved("date,rain\n2020-01-01,1\n2020-01-02,broken\n", "daily_012.csv")
    assert "row 3 of daily_012.csv" in refusal(tmp_path, station_list=stations)


def test_a_folder_of_tables_is_dated_by_its_file_names(saved, read, tmp_path):
    saved("lon,lat,rain\n8,47,1.5\n9,46,3.5\n", "rain_20200101.csv")
    saved("lon,lat,rain\n8,47,2.5\n", "rain_20200102.csv")
    assert rows(read(tmp_path)) == ROWS


def test_queries_may_name_their_stations_too(stations, saved, gis):
    path, options = saved("name\nOuchy\nNyon\n"), ReadOptions(station_list=stations)
    crs = gis.crs("EPSG:4326")
    queries = read_queries(path, ColumnNames(), "none", crs, ["altitude"], options, gis)
    np.testing.assert_array_equal(
        [queries.x, queries.covariates["altitude"]], [[9, np.nan], [380, np.nan]]
    )
    assert (queries.header, queries.rows) == (["name"], [("Ouchy",), ("Nyon",)])


PLACES = {"lon": ("station", [8.0, 9], {}), "lat": ("station", [47.0, 46], {})}
MATRIX = {"time": ("time", [0, 1], TIME), "rain": ("station time", [[1.5, 2.5], [3.5, np.nan]], {})}
SAMPLES = {"time": ("obs", [0, 1, 0], TIME), "rain": ("obs", [1.5, 2.5, 3.5], {})}


@pytest.mark.parametrize(
    ("variables", "kind"),
    [
        (PLACES | MATRIX | {"height": ("station", [4.0, 5], {})}, ""),
        (PLACES | SAMPLES | {"n": ("station", [2, 1], {"sample_dimension": "obs"})}, "timeSeries"),
        (
            PLACES | SAMPLES | {"i": ("obs", [0, 0, 1], {"instance_dimension": "station"})},
            "timeSeries",
        ),
        (SAMPLES | {"lon": ("obs", [8.0, 8, 9], {}), "lat": ("obs", [47.0, 47, 46], {})}, ""),
        (
            {
                "lon": ("track obs", [[8.0, 8], [9, np.nan]], {}),
                "lat": ("track obs", [[47.0, 47], [46, np.nan]], {}),
                "time": ("track obs", [[0, 1], [0, np.nan]], TIME),
                "rain": ("track obs", [[1.5, 2.5], [3.5, np.nan]], {}),
            },
            "trajectory",
        ),
    ],
)
def test_cf_series_and_trajectories(variables, kind, nc, read):
    assert rows(read(nc(variables, featureType=kind))) == ROWS


def test_a_matrix_of_stations_and_times_is_no_picture(stations, nc, read, refusal):
    path = nc(MATRIX | {"station": ("station", ["Le Pont", "Ouchy"], {})})
    assert "--station-list" in refusal(path)
    assert "--station-list" in refusal(path, crs="none")
    assert rows(read(path, station_list=stations)) == ROWS


def test_a_folder_of_netcdf_files_with_one_station_each(nc, read, tmp_path):
    for lon, lat, rain in (8.0, 47.0, [1.5, 2.5]), (9.0, 46.0, [3.5]):
        place = {"lon": ("", lon, {}), "lat": ("", lat, {})}
        nc(
            place | {"time": ("time", range(len(rain)), TIME), "rain": ("time", rain, {})},
            f"{lon}.nc",
        )
    assert rows(read(tmp_path)) == ROWS


def test_a_cast_gives_its_place_and_time_once(read):
    casts = (
        "Cruise\tStation\tdate\tLongitude [degrees_east]\tLatitude\tDepth [m]\tvalue\n"
        + "".join(
            f"C\t{x}\t{day}\t{x}\t{y}\t0\t20\n\t\t\t\t\t5\t{value}\n" for x, y, day, value in ROWS
        )
    )
    assert rows(read(casts, select="Depth [m]=5")) == ROWS


def test_rows_that_merely_lack_a_place_are_not_given_one(read):
    assert read("lon,lat,value\n8,47,1\n,,2\n9,46,3\n").value.tolist() == [1, 3]
