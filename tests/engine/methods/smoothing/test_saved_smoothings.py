from pathlib import Path

import numpy as np
import pytest
from made_up import read_csv

from shorefield.engine import predict

SAVED = Path(__file__).parent / "saved"


@pytest.mark.parametrize("name", ["adaptive", "cycle", "windows", "drift"])
def test_a_saved_model_predicts_what_it_did(name):
    """These files stand for users' own, so they are never written again.

    `drift` has format 2, and the others have format 1.
    """
    found = predict(SAVED / f"{name}.npz", SAVED / "points.csv")
    for column, cells in read_csv(SAVED / f"{name}.csv").items():
        np.testing.assert_allclose(found[column], np.array(cells, dtype=float), rtol=1e-5)
