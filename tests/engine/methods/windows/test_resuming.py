import numpy as np
import pytest
from made_up import read_tif

from shorefield.engine import Cancelled, smooth
from shorefield.engine.feedback import Feedback, listening


class Interrupter(Feedback):
    """Stops a run once two of its windows are on the disk."""

    def __init__(self, out):
        self.out, self.stopped = out, False

    def progress(self, share, stage):
        self.stopped = stage == "Fitting windows" and len(kept_windows(self.out)) >= 2

    def cancelled(self):
        return self.stopped


def kept_windows(out):
    return sorted(out.glob(".shorefield.windows/*/window*.npz"))


@pytest.fixture
def interrupted(lake, tmp_path):
    out = tmp_path / "out"
    with listening(Interrupter(out)), pytest.raises(Cancelled):
        smooth(lake, out, nodes=30, window=12)
    return out


def resumed(result):
    return [note for note in result.summary["notes"] if "earlier run" in note]


def test_a_run_goes_on_from_its_intact_windows(lake, windowed, interrupted, monkeypatch):
    damaged, _ = kept_windows(interrupted)
    damaged.write_bytes(damaged.read_bytes()[:-100])
    monkeypatch.delattr("shorefield.engine.methods.windows.pilot.Pilot.from_sample")
    result = smooth(lake, interrupted, nodes=30, window=12)
    count = result.summary["settings"]["windows"]
    assert resumed(result) == [f"An earlier run has finished 1 of {count} windows."]
    for name in "estimate.tif", "std_error.tif":
        np.testing.assert_array_equal(read_tif(result[name])[0], read_tif(windowed[name])[0])
    assert not list(interrupted.glob(".*"))


def test_windows_of_other_data_are_not_used(cloudy, write_frames, interrupted, tmp_path):
    frames = cloudy.copy()
    frames.flat[np.flatnonzero(np.isfinite(frames))[-1]] += 0.01
    changed = write_frames(tmp_path / "lake.tif", frames)
    assert not resumed(smooth(changed, interrupted, nodes=30, window=12))


def test_windows_of_other_settings_are_not_used(lake, interrupted):
    assert not resumed(smooth(lake, interrupted, nodes=30, window=12, lambda_time=1.0))
