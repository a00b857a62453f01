"""The papers' estimators in Processing."""

import json

import pytest
from in_qgis import lake, stations


@pytest.mark.parametrize(
    ("method", "given", "setting", "expected"),
    [
        ("sli", {"MU_SPACE": 1.5, "MU_TIME": 1, "C1": 40, "K_SPACE": 2}, "rigidity", 40),
        ("fpca", {"COMPONENTS": 1, "LAMBDA_SPACE": 1e5}, "components", 1),
    ],
)
def test_the_classic_model_and_its_parameters_reach_the_fit(
    run, tmp_path, method, given, setting, expected
):
    shared = {"POINTS": stations(), "DOMAIN": lake(), "NODES": 40, "OUTPUT": tmp_path / "a.tif"}
    run(method, **shared, MODEL="classic", **given)
    settings = json.loads(next(tmp_path.rglob("*summary.json")).read_text())["settings"]
    assert settings["model"] == "classic"
    assert settings[setting] == pytest.approx(expected)
