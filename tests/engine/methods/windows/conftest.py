import numpy as np
import pytest
from made_up import write_tif
from scipy.ndimage import gaussian_filter

DAYS = 72


@pytest.fixture(autouse=True)
def no_pictures(request, monkeypatch):
    if "pictures" not in request.node.name:
        monkeypatch.setattr("shorefield.engine.pipeline.run.fit_sections", lambda *_: ())


@pytest.fixture(scope="session")
def cloudy():
    """Frames of a drifting field with lasting features, under clouds."""
    rng = np.random.default_rng(0)

    def smooth_noise(*widths):
        noise = gaussian_filter(rng.normal(size=(DAYS, 16, 16)), widths)
        return noise / noise.std()

    frames = 10 + smooth_noise(2, 3, 3) + smooth_noise(0, 1, 1)[0] + 0.2 * smooth_noise(0, 0, 0)
    return np.where(smooth_noise(0.7, 3, 3) > 0.3, np.nan, frames).astype(np.float32)


@pytest.fixture(scope="session")
def write_frames():
    def write(path, frames):
        dates = np.datetime64("2020-01-01") + np.arange(len(frames))
        return write_tif(path, frames, dates.astype(str).tolist())

    return write


@pytest.fixture(scope="session")
def lake(tmp_path_factory, cloudy, write_frames):
    return write_frames(tmp_path_factory.mktemp("lake") / "lake.tif", cloudy)


@pytest.fixture(scope="session")
def windowed(lake):
    from shorefield.engine import smooth

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("shorefield.engine.pipeline.run.fit_sections", lambda *_: ())
        return smooth(lake, lake.with_name("windowed"), nodes=30, window=12)
