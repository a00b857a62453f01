"""Whatever a release has offered to scripts stays. Additions pass."""

import surface

from shorefield.engine.pipeline.methods import METHODS


def test_names_and_their_arguments_stay():
    assert surface.lost("names", surface.names()) == []


def test_commands_and_their_flags_stay():
    assert surface.lost("commands", surface.commands()) == []


def test_the_methods_of_fits_stay():
    assert surface.lost("fits", surface.fits()) == []


def test_keywords_files_columns_and_summary_keys_stay(tmp_path, monkeypatch):
    monkeypatch.setattr("shorefield.engine.pipeline.run.fit_sections", lambda *_: ())
    monkeypatch.setattr("shorefield.engine.pipeline.validation.METHODS", {"sli": METHODS["sli"]})
    assert surface.lost("runs", surface.runs(tmp_path)) == []


def test_a_lost_flag_and_a_newly_needed_one_are_noticed():
    facts = surface.commands()
    facts["sli"].remove("--kernel=quadratic")
    facts["mesh"][0] += ":--nodes"
    facts["demo"][0] = "needs"
    assert surface.lost("commands", facts) == ["sli: --kernel=quadratic", "mesh: needs:--out"]
