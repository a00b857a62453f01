from pathlib import Path

import numpy as np
import pytest
from made_up import UTM, gauges, read_csv, read_tif, truth, write_csv

from shorefield.engine import InputError, predict, quantile

SAVED = Path(__file__).parent / "saved"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, table = tmp_path_factory.mktemp("quantile"), gauges()
    table["wind"] = np.random.default_rng(1).normal(size=len(table["value"]))
    table["value"] += 0.5 * table["wind"]
    options = {"crs": UTM, "nodes": 40, "resolution": 500, "covariates": "wind", "fitted": True}
    data = write_csv(folder / "gauges.csv", table)
    return quantile(data, folder / "out", levels="0.8,0.2,0.5", threshold=11, **options)


def test_a_run_maps_each_level_and_the_exceedances(run):
    assert run.files[0].name == "q0.5.tif"
    (low, *_), (median, u, v), (high, *_) = (read_tif(run[f"q0.{k}.tif"]) for k in (2, 5, 8))
    expected, inside = truth(u, v, np.arange(10)[:, None, None]), ~np.isnan(median[0])
    assert np.nanmean(np.abs(median - expected)) < 0.25
    assert ((low <= median) & (median <= high))[:, inside].all()
    chance, [dates] = (read_tif(run[name])[0] for name in ("exceedance.tif", "dates_above.tif"))
    np.testing.assert_allclose(dates, chance.sum(axis=0), atol=1e-4)
    assert np.abs(dates - np.sum(expected > 11, axis=0))[inside].mean() < 1


def test_the_saved_model_predicts_what_was_fitted(run):
    found = predict(run["model.npz"], run["model.npz"].parent.parent / "gauges.csv")
    fitted = read_csv(run["fitted.csv"])
    assert list(found) == ["q0.2", "q0.5", "q0.8", "exceedance"]
    assert "outlier" not in fitted
    for name, column in found.items():
        np.testing.assert_allclose(column, np.array(fitted[name], dtype=float), atol=1e-4)


def test_the_report_has_the_fan_the_shares_and_the_coefficients(run):
    page = run["report.html"].read_text(encoding="utf-8")
    assert "The fan widens" in page
    assert all(f"{check['share_below']:.1%}" in page for check in run.summary["levels"])
    rows = run.summary["coefficients"]
    assert [(row["name"], row["level"]) for row in rows] == [("wind", a) for a in (0.2, 0.5, 0.8)]
    assert [row["estimate"] for row in rows] == pytest.approx([0.5] * 3, abs=0.05)


def test_a_wrong_level_is_refused_before_the_data_are_read(tmp_path):
    with pytest.raises(InputError, match=r"For 95%, write 0\.95"):
        quantile(tmp_path / "absent.csv", tmp_path / "out", levels="0.5,95")


@pytest.mark.parametrize("model", ["adaptive", "classic", "second_field"])
def test_a_model_from_the_first_release_predicts_what_it_did(model):
    """Never write these files anew: users keep such models."""
    columns = predict(SAVED / f"{model}.npz", SAVED / "points.csv")
    for name, expected in read_csv(SAVED / f"{model}.csv").items():
        np.testing.assert_allclose(columns[name], np.array(expected, dtype=float), atol=1e-5)
