"""The methods that hold a whole series refuse one that is too large, before they fit it."""

import numpy as np
import pytest
from made_up import SOUTH, UTM, WEST, write_csv

from shorefield.engine import InputError, fpca, quantile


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
