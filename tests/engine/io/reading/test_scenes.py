import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from shorefield.engine.io.dates import label_times

DAYS = ["2021-06-01", "2021-06-02", "2021-06-03"]
CUBE = np.arange(100, 136, dtype=np.uint16).reshape(3, 3, 4)
FLAGS = np.uint16(CUBE % 4)
LAYERS = {"B4": CUBE + 500, "B8": CUBE, "QA_PIXEL": FLAGS}


@pytest.fixture(params=["bands of files", "files", "bands of one file"])
def scenes(request, tif, tmp_path):
    if request.param == "bands of one file":
        names = [f"{day.replace('-', '_')}_{name}" for name in LAYERS for day in DAYS]
        return tif("all.tif", np.concatenate([*LAYERS.values()]), descriptions=names)
    for k, day in enumerate(DAYS):
        if request.param == "files":
            for name, values in LAYERS.items():
                tif(f"LC08_{day}_T1_{name}.tif", values[k])
        else:
            tif(f"{day}.tif", np.stack([v[k] for v in LAYERS.values()]), descriptions=list(LAYERS))
    return tmp_path


def test_following_the_message_gives_one_band_through_time(scenes, read, refusal, cube, said):
    message = refusal(scenes)
    assert "'B4', 'B8', 'QA_PIXEL'" in message
    assert "--first-date" not in message
    frames = read(scenes, value=re.search(r"--value (\w+)", message)[1])
    assert label_times(frames.times, frames.clock) == DAYS
    assert_array_equal(cube(frames), CUBE)
    assert "'QA_PIXEL' in" in said.warnings


@pytest.mark.parametrize(
    ("select", "kept"),
    [
        ("QA_PIXEL<=1", FLAGS <= 1),
        ("qa_pixel&2=0", FLAGS < 2),
        (["QA_PIXEL=0", "QA_PIXEL=3", "B4>610"], np.isin(FLAGS, [0, 3]) & (CUBE > 110)),
    ],
)
def test_other_bands_select_pixels(select, kept, scenes, read, cube):
    assert_array_equal(cube(read(scenes, value="b8", select=select)), np.where(kept, CUBE, np.nan))


def test_a_product_is_told_from_its_quality_layer(tif, read, refusal, cube, tmp_path):
    for k in range(3):
        tif(f"MOD_LST_Day_doy202115{k + 2}.tif", CUBE[k])
        tif(f"MOD_QC_Day_doy202115{k + 2}.tif", FLAGS[k], nodata=0)
    assert_array_equal(cube(read(tmp_path)), CUBE)
    assert_array_equal(cube(read(tmp_path / "*LST*.tif")), CUBE)
    assert_array_equal(np.isfinite(cube(read(tmp_path, select="QC_Day=0"))), FLAGS == 0)
    assert "Select less" in refusal(tmp_path, select="QC_Day>9")
    assert "can test 'LST', 'QC'" in refusal(tmp_path, select="cloud=0")
    (tmp_path / "MOD_QC_Day_doy2021153.tif").unlink()
    assert "no 'QC' to go with 'MOD_LST_Day_doy2021153.tif'" in refusal(tmp_path, select="QC=0")


def test_undated_scenes_are_dated_by_file_once_a_band_is_named(tif, read, said):
    files = [tif(f"{name}.tif", CUBE, descriptions=["red", "green", "blue"]) for name in "ab"]
    dates = {"first_date": DAYS[0], "date_step": "1 day"}
    assert len(read(files, value="green", **dates).times) == 2
    assert not said.warnings
    assert len(read(files, **dates).times) == 6
    assert "choose one with --value" in said.warnings


def test_a_cf_flag_is_explained_and_its_advice_keeps_the_good_values(nc, read, cube, said):
    meanings = {"flag_values": [0, 1, 2, 3], "flag_meanings": "no_data bad acceptable best_quality"}
    path = nc(
        {
            "time": ("time", [0, 1, 2], {"units": "days since 2021-06-01"}),
            "lat": ("lat", [3.0, 2, 1], {}),
            "lon": ("lon", [1.0, 2, 3, 4], {}),
            "sst": ("time lat lon", CUBE, {}),
            "level": ("time lat lon", FLAGS, meanings),
        }
    )
    assert_array_equal(cube(read(path)), CUBE)
    advised = re.search('--select "(.*?)"', said.warnings)[1]
    assert_array_equal(np.isfinite(cube(read(path, select=advised))), FLAGS >= 2)


def test_a_satellites_bands_are_not_made_into_days(tif, refusal):
    path = tif("scene.tif", CUBE, descriptions=["B3", "B4", "B8"])
    assert "--value B8" in refusal(path, first_date=DAYS[0], date_step="1 day")
