import pytest
from made_up import UTM, gauges, write_csv

from shorefield.engine import smooth


@pytest.fixture
def fit_table(tmp_path):
    """Smooth the columns of a table on a small mesh."""

    def fit(table, name="run", **options):
        data = write_csv(tmp_path / f"{name}.csv", table)
        return smooth(data, tmp_path / name, **{"crs": UTM, "nodes": 60, **options})

    return fit


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes most of a small run's time."""
    monkeypatch.setattr("shorefield.engine.pipeline.run.fit_sections", lambda *_: ())


@pytest.fixture(scope="session")
def gauge_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gauges")
    data = write_csv(folder / "gauges.csv", gauges())
    return smooth(data, folder / "out", crs=UTM, nodes=60, fitted=True)
