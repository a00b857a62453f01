import numpy as np
from made_up import read_csv

from shorefield.engine.io.writing.text import write_table


def test_formulas_become_text_and_numbers_stay_numbers(tmp_path):
    risky = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =A1", "\t=1"]
    harmless = ["-3.5", "+1e-3", "-", "a=b", 'say "hi", 湖', "two\nlines"]
    numbers = np.array([np.nan, -1.5, 1e-20, 5_000_000.125, 0, 1])
    write_table(tmp_path / "t.csv", [("=name", risky), ("plain", harmless), ("n", numbers)])
    assert read_csv(tmp_path / "t.csv") == {
        "'=name": [f"'{cell}" for cell in risky],
        "plain": harmless,
        "n": ["", "-1.5", "1e-20", "5000000.125", "0", "1"],
    }
