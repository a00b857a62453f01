import numpy as np
import pytest
from made_up import SOUTH, WEST, gauges, read_tif, truth, write_csv, write_tif

from shorefield.engine import InputError, ShorefieldWarning, predict

pytestmark = pytest.mark.usefixtures("no_pictures")


def with_fields():
    table, rng = gauges(), np.random.default_rng(1)
    table["wind"] = rng.uniform(1000, 1004, len(table["value"]))
    table["tide"] = rng.choice(["ebb", "flood", "slack"], len(table["value"]), p=[0.6, 0.3, 0.1])
    table["value"] += (
        0.5 * table["wind"] + 2 * (table["tide"] == "flood") - (table["tide"] == "slack")
    )
    return table


def test_numbers_and_categories_get_named_effects(fit_table, tmp_path):
    table = with_fields()
    result = fit_table(table, covariates="wind,tide")
    effects = {c["name"]: c["estimate"] for c in result.summary["coefficients"]}
    expected = {"wind": 0.5, "tide: flood against ebb": 2, "tide: slack against ebb": -1}
    assert effects == pytest.approx(expected, abs=0.06)

    assert any("maps show the field without them" in note for note in result.summary["notes"])
    assert np.nanmean(read_tif(result["estimate.tif"])[0]) == pytest.approx(
        table["value"].mean(), abs=0.3
    )

    table["tide"][0] = "storm"
    with pytest.warns(ShorefieldWarning, match="1 of .* no value of 'tide' that the model knows"):
        estimate = predict(result["model.npz"], write_csv(tmp_path / "ask.csv", table))["estimate"]
    assert np.isnan(estimate[0])
    assert np.abs(estimate - table["value"])[1:].max() < 0.3


def test_a_raster_covariate_shapes_the_maps_and_the_predictions(fit_table, tmp_path):
    def hills(u, v):
        return np.sin(25 * u) * np.cos(19 * v)

    row, column = (np.indices((200, 200)) + 0.5) / 200
    raster = write_tif(tmp_path / "height.tif", hills(column, 1 - row)[None])
    table = gauges(stations=40)
    table["value"] += 3 * hills((table["x"] - WEST) / 1e4, (table["y"] - SOUTH) / 1e4)
    with pytest.warns(ShorefieldWarning, match="'height' has no value at some pixels"):
        result = fit_table(table, covariate_rasters=[raster])
    maps, u, v = read_tif(result["estimate.tif"])
    error = (maps[0] - truth(u, v, 0) - 3 * hills(u, v))[
        np.maximum(abs(u - 0.5), abs(v - 0.5)) < 0.49
    ]
    assert np.nanmean(error**2) ** 0.5 < 0.2
    estimate = predict(result["model.npz"], tmp_path / "run.csv")["estimate"]
    assert np.abs(estimate - table["value"]).max() < 0.3


def test_collinear_and_constant_covariates_are_named(fit_table):
    table = with_fields()
    table.update(knots=2 * table["wind"] + 1, one=np.ones(len(table["wind"])))
    with pytest.raises(InputError, match="'wind' and 'knots' are collinear"):
        fit_table(table, covariates="wind,tide,knots")
    with pytest.raises(InputError, match="'one' is the same for every observation"):
        fit_table(table, covariates="one")
