from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shorefield.engine.io.dates import label_times
from shorefield.engine.io.reading import bands, sample_raster

CUBE = np.arange(1, 37, dtype=np.float32).reshape(3, 3, 4)
DAYS = ["2016-01-17", "2016-02-02", "2016-02-18"]


def labels(frames):
    return label_times(frames.times, frames.clock)


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%d",
        "sst_%Y%m%d",
        "MOD13A1_NDVI_%Y_%j",
        "MOD13A1.A%Y%j.h18v04.061.2021345120000",
        "%d.%m.%Y",
        "chl_%d%b%Y",
        "LC08_L2SP_194028_%Y%m%d_20200907_02_T1",
        "made20200907_%Y_%j",
        "A%Y%j000000.L3m",
        "made20200907_%Y%m%d",
    ],
)
def test_dates_from_file_names(pattern, tif, read, cube, tmp_path):
    for day, frame in zip(DAYS, CUBE):
        tif(date.fromisoformat(day).strftime(pattern) + ".tif", frame)
    frames = read(tmp_path)
    assert labels(frames) == DAYS
    assert_array_equal(cube(frames), CUBE)


@pytest.mark.parametrize(
    ("facts", "options"),
    [
        ({"descriptions": DAYS}, {}),
        ({"descriptions": ["X2016.01.17", "X2016.02.02", "X2016.02.18"]}, {}),
        ({"descriptions": ["t170116", "t020216", "t180216"]}, {"date_format": "%d%m%y"}),
        ({"tags": {i: {"DATE": day} for i, day in enumerate(DAYS, 1)}}, {}),
        ({}, {"first_date": "2016-01-17", "date_step": "16 days"}),
    ],
)
def test_dates_of_bands(facts, options, tif, read, cube):
    frames = read(tif("series.tif", CUBE, **facts), **options)
    assert (labels(frames), frames.grid.crs.epsg, frames.read(0).dtype) == (DAYS, 4326, np.float32)
    assert_array_equal(cube(frames), CUBE)


def test_dates_from_the_metadata_of_listed_files(tif, read, cube):
    files = [tif(f"{n}.tif", f, tags={0: {"DATE": d}}) for n, f, d in zip("cab", CUBE, DAYS)]
    assert_array_equal(cube(read(sorted(files))), CUBE)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["t_2016011706", "t_2016011800"], ["2016-01-17T06:00:00", "2016-01-18T00:00:00"]),
        (["20160117_06", "20160117_12"], ["2016-01-17T06:00:00", "2016-01-17T12:00:00"]),
        (
            ["20160117_06", "20160117_12", "20160118_00"],
            ["2016-01-17T06:00:00", "2016-01-17T12:00:00", "2016-01-18T00:00:00"],
        ),
        (
            ["S2_20160117T103021", "S2_20160202T103019"],
            ["2016-01-17T10:30:21", "2016-02-02T10:30:19"],
        ),
        (["L_20160117_20200907_02", "L_20160202_20200801_02"], DAYS[:2]),
        (["sst_2016-01", "sst_2016-02"], ["2016-01-01", "2016-02-01"]),
        (["sst_Jan2016", "sst_Feb2016"], ["2016-01-01", "2016-02-01"]),
        (["sst_2016", "sst_2017"], ["2016-01-01", "2017-01-01"]),
        (["a_2016-01-17", "b_2016_033"], DAYS[:2]),
    ],
)
def test_other_times_in_file_names(names, expected, tif, read):
    assert labels(read([tif(f"{name}.tif", CUBE[0]) for name in names])) == expected


def test_date_of_processing_does_not_tell_tiles_apart(tif, refusal):
    names = ["L_20160117_20200907_02", "L_20160117_20200908_02", "L_20160202_20200909_02"]
    assert "same time, 2016-01-17" in refusal([tif(f"{name}.tif", CUBE[0]) for name in names])


def test_monthly_steps_follow_the_calendar(tif, read):
    frames = read(tif("series.tif", CUBE), first_date="2016-01-31", date_step="1 month")
    assert labels(frames) == ["2016-01-31", "2016-02-29", "2016-03-31"]


def test_undated_bands_are_refused_but_one_is_a_map(tif, read, refusal):
    assert "--first-date" in refusal(tif("series.tif", CUBE))
    assert read(tif("map.tif", CUBE[0])).clock == "none"


@pytest.mark.parametrize(
    ("extra", "facts", "words"),
    [
        ("mask.tif", {}, "no date is found in the names of 'mask.tif'"),
        ("v2_2016-01-17.tif", {}, "have the same time"),
        ("2016-03-05.tif", {"corner": (80, 10)}, "'2016-03-05.tif': not in the same place"),
    ],
)
def test_odd_file_is_named(extra, facts, words, tif, refusal, tmp_path):
    for day in DAYS:
        tif(f"{day}.tif", CUBE[0])
    tif(extra, CUBE[0], **facts)
    assert words in refusal(tmp_path)


def test_file_with_a_mistyped_year_is_left_out(tif, read, said):
    assert labels(read([tif(f"{day}.tif", CUBE[0]) for day in [*DAYS, "2061-03-05"]])) == DAYS
    assert "2061-03-05.tif" in said.warnings


@pytest.mark.parametrize(
    ("stored", "facts", "options"),
    [
        (np.float32([[1.5, np.nan]]), {}, {}),
        (np.float32([[1.5, np.inf]]), {}, {}),
        (np.float32([[1.5, -9999]]), {"nodata": -9999}, {}),
        (np.float32([[1.5, -3.4028235e38]]), {"nodata": -3.4e38}, {}),
        (np.float32([[1.5, 0]]), {}, {"nodata": 0}),
        (np.int16([[50, -1]]), {"nodata": -1, "scales": [0.01], "offsets": [1]}, {}),
    ],
)
def test_packing_and_gaps(stored, facts, options, tif, read):
    assert_array_equal(read(tif("map.tif", stored, **facts), **options).read(0), [[1.5, np.nan]])


def test_undeclared_code_is_refused(tif, refusal):
    assert "--nodata=-9999" in refusal(tif("map.tif", np.float32([[1.5, -9999]])))


def test_other_cuts_of_one_lattice_lose_nothing(tif, read, cube):
    frames = read(
        [tif(f"{DAYS[0]}.tif", CUBE[0]), tif(f"{DAYS[1]}.tif", CUBE[1], corner=(10.5, 50))]
    )
    expected = np.full((2, 3, 5), np.nan)
    expected[0, :, :4], expected[1, :, 1:] = CUBE[:2]
    assert_array_equal(cube(frames), expected)


def test_finer_file_is_resampled_with_a_warning(tif, read, cube, said):
    files = [tif(f"{day}.tif", frame) for day, frame in zip(DAYS[:2], CUBE)]
    files.append(tif(f"{DAYS[2]}.tif", CUBE[2].repeat(2, 0).repeat(2, 1), size=0.25))
    assert_array_equal(cube(read(files)), CUBE)
    assert f"'{DAYS[2]}.tif': on another grid" in said.warnings


@pytest.mark.parametrize("odd", [CUBE[1] * 10_000, CUBE[1] + 273.15])
def test_file_on_another_scale_is_named(odd, tif, read, refusal):
    files = [tif(f"{day}.tif", frame) for day, frame in zip(DAYS, [CUBE[0], odd, CUBE[2]])]
    assert f"from the rest: '{DAYS[1]}.tif'. " in refusal(files)
    assert_array_equal(read(files, as_is=True).read(1), odd)


def test_rain_is_not_on_another_scale(tif, read):
    files = [tif(f"2016-01-0{i + 1}.tif", CUBE[0] * r) for i, r in enumerate([0, 0.01, 0.1, 1, 9])]
    assert len(read(files).times) == 5


def test_frames_are_read_on_demand_in_any_order(tif, read, monkeypatch):
    monkeypatch.setattr(bands, "_BLOCK_CELLS", 2 * CUBE[0].size)
    frames = read(tif("series.tif", CUBE, descriptions=DAYS[::-1]))
    tif("series.tif", -CUBE)
    for number in (2, 0, 1, 2):
        assert_array_equal(frames.read(number), -CUBE[2 - number])


def test_damaged_files(tif, saved, refusal):
    whole = tif("map.tif", np.ones((200, 200))).read_bytes()
    assert "damaged" in refusal(saved(whole[:100_000], "cut.tif"))
    assert "cannot be read as a raster" in refusal(saved("<html>", "page.tif"))


def test_sampling_reproduces_a_plane_from_another_crs(tif, gis):
    lon, lat = np.meshgrid(10.25 + np.arange(4) / 2, 49.75 - np.arange(3) / 2)
    x, y = np.array([10.4, 11.6, 13]), np.array([49.1, 49.7, 49])
    utm = gis.crs("EPSG:32632")
    east, north = gis.transform(gis.crs("EPSG:4326"), utm)(x, y)
    values = sample_raster(tif("plane.tif", 2 * lon - lat), east, north, utm, gis)
    assert_allclose(values, [*(2 * x - y)[:2], np.nan])
