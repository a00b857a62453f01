import numpy as np
import pytest
from scipy.spatial import Delaunay

from shorefield.engine import FixedValue, Mesh, Observations, Operator, Smoother
from shorefield.engine.methods.windows.series import ChunkedObservations
from shorefield.engine.methods.windows.smoothing import smooth_in_windows
from shorefield.engine.methods.windows.workers import workers_at
from shorefield.engine.places import Places


@pytest.mark.parametrize("model", ["classic", "parabolic"])
def test_windows_keep_to_the_boundary_values_of_this_very_run(tmp_path, model):
    rng, nodes = np.random.default_rng(0), np.indices((4, 4)).reshape(2, -1).T / 3
    mesh, times = Mesh(nodes, Delaunay(nodes).simplices), np.arange(45.0)
    (x, y), t = np.tile(rng.random((2, 30)), len(times)), times.repeat(30)
    data = Observations(x, y, t, rng.normal(x * np.sin(t / 2), 0.1))
    series = ChunkedObservations.of(data, mesh.locate(*data.layout.sites.T))
    for level in 1, 2:
        west = FixedValue([[0, 0], [0, 1]], lambda x, y, level=level: level * y)
        smoother = Smoother(mesh, model, times, operator=Operator(boundaries=[west]))
        with workers_at(None) as workers:
            windowed = smooth_in_windows(smoother, series, times, (45, 15), workers, tmp_path)
        found, whole = (
            fit.evaluate(Places(*nodes.T), times[:, None])["estimate"]
            for fit in (windowed, smoother.fit(data))
        )
        assert windowed.summary()["settings"]["windows"] == 3
        np.testing.assert_allclose(found[:, :4] - level * nodes[:4, 1], 0, atol=1e-9)
        assert np.abs(found - whole).max() < 0.02 * whole.std()
