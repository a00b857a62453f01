from datetime import date
from pathlib import Path

import numpy as np
import pytest
import rasterio
from made_up import SOUTH, UTM, WEST, gauges, read_csv, read_tif, write_csv, write_tif

from shorefield.engine import InputError, ShorefieldWarning, fpca, predict, validate
from shorefield.engine.cli.main import main

SAVED = Path(__file__).parent / "saved"
WARMTH = {2001: 1.0, 2002: -1.5, 2003: 0.2, 2004: 2.0, 2005: -0.7, 2006: -1.0}
SMALL = {"nodes": 40, "components": 1}


def truth(u, v, year, month):
    return 20 + np.cos(month / 2) + v + np.vectorize(WARMTH.get)(year) * (0.5 + u)


def stations(months=(2, 5, 8, 11)):
    rng = np.random.default_rng(0)
    u, v = rng.uniform(0.05, 0.95, (2, 15))
    site, year, month = (a.ravel() for a in np.meshgrid(range(15), list(WARMTH), months))
    return (
        {
            "x": WEST + 1e4 * u[site],
            "y": SOUTH + 1e4 * v[site],
            "time": np.array([str(date(y, m, 15)) for y, m in zip(year, month)]),
            "value": truth(u[site], v[site], year, month) + rng.normal(0, 0.02, len(site)),
        },
        year,
        month,
    )


def bands(path):
    with rasterio.open(path) as file:
        return list(file.descriptions)


@pytest.fixture(scope="module")
def cloudy(tmp_path_factory):
    """The command on monthly rasters from July 2001 to March 2006, with half of the pixels."""
    folder, (row, column) = tmp_path_factory.mktemp("cloudy"), np.indices((8, 8)) + 0.5
    dates = [date(year, month, 15) for year in WARMTH for month in range(1, 13)][6:-9]
    whole = np.array([truth(column / 8, 1 - row / 8, day.year, day.month) for day in dates])
    seen = np.where(np.random.default_rng(0).random(whole.shape) < 0.5, np.nan, whole)
    data = write_tif(folder / "cloudy.tif", seen, [str(day) for day in dates])
    assert (
        main(["fpca", str(data), "--out", str(folder / "out"), "--unit", "year", "--nodes", "40"])
        == 0
    )
    return folder / "out", whole, seen


def test_partial_years_of_cloudy_rasters_are_reconstructed(cloudy):
    out, whole, seen = cloudy
    assert np.abs(read_tif(out / "estimate.tif")[0] - whole).max() < 0.1
    filled, observed = read_tif(out / "filled.tif")[0], ~np.isnan(seen)
    assert np.array_equal(filled[observed], seen[observed])
    assert np.abs(filled - whole).max() < 0.1
    scores = read_csv(out / "scores.csv")
    assert (list(scores), scores["unit"]) == (["unit", "pc1", "values"], list(map(str, WARMTH)))
    assert np.corrcoef(np.array(scores["pc1"], float), list(WARMTH.values()))[0, 1] > 0.999


def test_the_mean_and_the_scored_components_add_up_to_the_estimate(cloudy):
    out = cloudy[0]
    mean, first, estimate = (read_tif(out / f"{n}.tif")[0] for n in ("mean", "pc1", "estimate"))
    score = float(read_csv(out / "scores.csv")["pc1"][3])
    assert bands(out / "pc1.tif") == [f"{month:02}-15" for month in range(1, 13)]
    assert mean + score * first == pytest.approx(estimate[30:42], abs=1e-4)  # the leap year 2004


def test_the_report_shows_the_components(cloudy):
    page = (cloudy[0] / "report.html").read_text(encoding="utf-8")
    section = page.partition("How the years differ")[2].partition("<h2>")[0]
    assert section.count("<img") == 4


def test_an_empty_year_is_dropped_and_years_may_begin_in_october(tmp_path):
    table, year, month = stations()
    rows = year + (month >= 10) != 2004
    data = write_csv(tmp_path / "data.csv", {name: c[rows] for name, c in table.items()})
    with pytest.warns(ShorefieldWarning, match="Years without any value are dropped: 2003/2004"):
        result = fpca(data, tmp_path / "out", crs=UTM, first_month=10, **SMALL)
    assert read_csv(result["scores.csv"])["unit"][1:4] == ["2001/2002", "2002/2003", "2004/2005"]
    assert bands(result["mean.tif"]) == ["11-15", "02-15", "05-15", "08-15"]


@pytest.mark.filterwarnings("ignore::shorefield.engine.ShorefieldWarning")
@pytest.mark.parametrize("heading", ["year", "scenario"])
def test_a_column_names_units_that_share_their_times(tmp_path, heading):
    table, year, month = stations()
    table |= {"time": month, heading: year, "value": np.where(year == 2003, "", table["value"])}
    data = write_csv(tmp_path / "data.csv", table)
    result = fpca(data, tmp_path / "out", crs=UTM, time="time", unit=heading, **SMALL)
    assert "Units without any value are dropped: '2003'." in result.summary["warnings"]
    assert bands(result["estimate.tif"])[3:5] == ["2001 11", "2002 2"]
    maps, u, v = read_tif(result["estimate.tif"])
    assert np.nanmedian(np.abs(maps[4] - truth(u, v, 2002, 2))) < 0.1
    found = predict(tmp_path / "out", data)["estimate"]
    assert np.array_equal(np.isnan(found), year == 2003)
    assert np.nanstd(found - stations()[0]["value"]) < 0.1  # the units differ by about 1.3


def test_short_series_are_compared_date_by_date(tmp_path):
    data = write_csv(tmp_path / "data.csv", table := gauges())
    result = fpca(data, tmp_path / "out", crs=UTM, unit="", fitted=True, **SMALL)
    assert read_csv(result["scores.csv"])["unit"] == sorted(set(table["time"]))
    assert len(bands(result["pc1.tif"])) == 1
    assert np.std(np.array(read_csv(result["fitted.csv"])["residual"], float)) < 0.07


def test_validate_includes_it_where_there_are_years(tmp_path, monkeypatch):
    from shorefield.engine.pipeline.methods import METHODS

    monkeypatch.setattr("shorefield.engine.pipeline.validation.METHODS", {"fpca": METHODS["fpca"]})
    data = write_csv(tmp_path / "data.csv", stations()[0])
    ranking = validate(data, tmp_path / "out", crs=UTM, folds=1, nodes=40).summary["ranking"]
    assert ranking[0]["method"] == "fpca"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": "year"}, "one year, and components need at least two"),
        ({"unit": "cruise"}, "cruise.*--unit"),
        ({"components": 10}, "at most 9 components"),
        ({"first_month": 13}, "from 1 to 12"),
        ({"covariates": "station"}, "no covariates"),
    ],
)
def test_wrong_options_are_explained(tmp_path, options, message):
    data = write_csv(tmp_path / "data.csv", gauges())
    with pytest.raises(InputError, match=message):
        fpca(data, tmp_path / "out", crs=UTM, nodes=40, **options)


@pytest.mark.parametrize("unit", ["year", "date", "column"])
def test_a_model_saved_by_the_first_version_still_predicts(unit):
    expected = np.array(read_csv(SAVED / "points.csv")[f"by_{unit}"], float)
    found = predict(SAVED / f"{unit}.npz", SAVED / "points.csv")["estimate"]
    assert found == pytest.approx(expected, abs=1e-8)
