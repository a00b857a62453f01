"""Every input on which a fuzzer has made a parser fail. docs/safety.md tells how to find more."""

import runpy
from pathlib import Path

import pytest

FUZZ = Path(__file__).parents[2] / "fuzz"
FINDS = sorted(FUZZ.glob("finds/*/*"))

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def parsers():
    return runpy.run_path(str(FUZZ / "parsers.py"))["PARSERS"]


@pytest.mark.parametrize("find", FINDS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_find_gives_a_result_or_an_input_error(find, parsers, tmp_path):
    parsers[find.parent.name](find.read_bytes(), tmp_path)


@pytest.mark.parametrize("name", ["table", "workbook", "dates", "cf_time", "model"])
def test_each_fuzzer_starts_from_an_input_that_is_accepted(name, parsers, tmp_path):
    parsers[name].parse(parsers[name].seeds[0], tmp_path)
