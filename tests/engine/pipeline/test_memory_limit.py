"""The methods that hold a whole series refuse one that is too large, before they fit it."""

import numpy as np
import pytest
from made_up import SOUTH, UTM, WEST, gauges, write_csv

from shorefield.engine import InputError, fpca, quantile, sli
from shorefield.engine.pipeline import memory


@pytest.mark.parametrize(("method", "options"), [(quantile, {}), (fpca, {"unit": "year"})])
def test_years_of_hourly_values_are_refused_with_the_limit(tmp_path, method, options):
    station, hour = np.indices((2, 2 * 8760)).reshape(2, -1)
    table = {
        "x": WEST + 1e4 * station,
        "y": SOUTH + 1e4 * station,
        "time": np.datetime64("2001-01-01T00:00") + 60 * hour,
        "value": np.random.default_rng(0).normal(size=len(hour)).round(2),
    }
    data = write_csv(tmp_path / "hourly.csv", table)
    with pytest.raises(InputError, match=r"needs about \d+ GB of memory, and the limit is 16 GB"):
        method(data, tmp_path / "out", crs=UTM, nodes=2000, end="2001-01-02", **options)


def test_sli_counts_the_gaps_of_a_table(tmp_path, monkeypatch):
    table = gauges()
    monkeypatch.setattr(memory, "MAX_BYTES", 3e8 + 401 * len(table["value"]))
    data, small = write_csv(tmp_path / "gauges.csv", table), {"nodes": 30, "resolution": 2000}
    with pytest.raises(InputError, match=r"16 sites and 10 dates needs about .* shorter period"):
        sli(data, tmp_path / "out", crs=UTM, **small)
    sli(data, tmp_path / "out", crs=UTM, metric="composite", **small)
