import numpy as np
import pytest
from made_up import UTM, gauges, read_csv, write_csv

from shorefield.engine import InputError, ShorefieldWarning, validate


def test_smoothing_beats_the_baselines_and_the_fit_in_the_folder_stays(
    fit_table, no_pictures, tmp_path
):
    network = gauges(stations=30, days=32)  # enough to support the quantiles' 95% interval
    earlier = {f.path: f.path.read_bytes() for f in fit_table(network).files}
    result = validate(tmp_path / "run.csv", tmp_path / "run", crs=UTM, nodes=60, folds=1)
    table = read_csv(result["validation.csv"])
    assert list(table) == [
        "method",
        "rmse",
        "mae",
        "crps",
        "interval_score",
        "coverage",
        "coverage_low",
        "coverage_middle",
        "coverage_high",
    ]
    order = table["method"].index
    assert order("smooth") < order("inverse distance") < order("mean of the date")
    assert result.summary["warnings"] == []
    assert {path: path.read_bytes() for path in earlier} == earlier


def test_no_method_sees_the_withheld_values(tmp_path):
    table = gauges(stations=30, days=40)
    table["value"] = np.random.default_rng(0).normal(size=len(table["value"]))
    data = write_csv(tmp_path / "noise.csv", table)
    result = validate(data, tmp_path / "out", crs=UTM, nodes=60, folds=1)
    assert min(row["rmse"] for row in result.summary["ranking"]) > 0.85


def test_too_few_values_are_refused(tmp_path):
    data = write_csv(tmp_path / "one.csv", {"x": [5e5], "y": [5e6], "value": [1.0]})
    with pytest.raises(InputError, match="too few values"):
        validate(data, tmp_path / "out", crs=UTM)


def test_a_ranking_by_a_handful_of_values_comes_with_a_warning(tmp_path):
    data = write_csv(tmp_path / "survey.csv", gauges(days=1))
    with pytest.warns(ShorefieldWarning) as caught:
        validate(data, tmp_path / "out", crs=UTM, nodes=20, folds=1)
    assert any("chance may decide" in str(warning.message) for warning in caught)


def test_equal_values_have_no_ranking(tmp_path):
    table = gauges()
    data = write_csv(tmp_path / "stuck.csv", {**table, "value": 0 * table["value"] + 4})
    with pytest.raises(InputError, match=r"All values of stuck\.csv are 4"):
        validate(data, tmp_path / "out", crs=UTM, nodes=20)


def test_an_option_that_a_method_refuses_does_not_hand_the_lead_to_another(tmp_path):
    table = gauges()
    data = write_csv(tmp_path / "signed.csv", {**table, "value": table["value"] - 10})
    with pytest.raises(InputError, match="no logarithm"):
        validate(data, tmp_path / "out", crs=UTM, nodes=20, transform="log")
