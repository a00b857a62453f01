"""SLI through the pipeline."""

from pathlib import Path

import numpy as np
import pytest
from made_up import UTM, gauges, read_csv, read_tif, truth, write_csv

from shorefield.engine import predict, sli

SAVED = Path(__file__).parent / "saved"


def test_a_run_writes_true_maps_and_a_model_that_predicts_them(tmp_path):
    table = gauges()
    data = write_csv(tmp_path / "gauges.csv", table)
    result = sli(data, tmp_path / "out", crs=UTM, nodes=60, resolution=500, distance="straight")
    bands, u, v = read_tif(result["estimate.tif"])
    assert np.nanmean(np.abs(bands - truth(u, v, np.arange(10)[:, None, None]))) < 0.25
    assert np.abs(predict(tmp_path / "out", data)["estimate"] - table["value"]).max() < 0.3
    assert result.summary["settings"]["distance"] == "straight"
    assert "hidden from trial fits" in result["report.html"].read_text(encoding="utf-8")


@pytest.mark.parametrize("metric", ["product", "separable", "composite"])
def test_a_model_from_the_first_release_predicts_what_it_did(metric):
    """Never write these files anew: users keep such models."""
    columns = predict(SAVED / f"{metric}.npz", SAVED / "points.csv")
    for name, expected in read_csv(SAVED / f"{metric}.csv").items():
        np.testing.assert_allclose(columns[name], np.array(expected, dtype=float), rtol=1e-6)
