import json
import socket

import numpy as np
import pytest
from made_up import read_tif

from shorefield.engine import InputError, smooth
from shorefield.engine.cli.main import main
from shorefield.engine.feedback import Feedback, listening

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")


@pytest.fixture(scope="module")
def client():
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


class Killer(Feedback):
    """Kills the process of a worker while it has a window."""

    def __init__(self, cluster):
        self.cluster, self.killed = cluster, None

    def cancelled(self):
        busy = [w.name for w in list(self.cluster.scheduler.workers.values()) if w.processing]
        if busy and self.killed is None:
            self.killed = self.cluster.workers[busy[0]].pid
            psutil.Process(self.killed).kill()
        return False


def assert_same_maps(folder, local):
    for name in "estimate.tif", "std_error.tif":
        np.testing.assert_allclose(read_tif(folder / name)[0], read_tif(local[name])[0], rtol=1e-4)


def test_a_cluster_gives_the_local_result(client, lake, windowed, tmp_path):
    options = ["--nodes", "30", "--window", "12", "--scheduler", client.scheduler.address]
    assert main(["smooth", str(lake), "--out", str(tmp_path), *options]) == 0
    assert_same_maps(tmp_path, windowed)
    windows = json.loads((tmp_path / "summary.json").read_text())["settings"]["windows"]
    done = client.run(lambda dask_worker: dask_worker.state.executed_count).values()
    assert sum(done) == windows
    assert min(done) > 0


def test_also_when_a_worker_is_killed(client, lake, windowed, tmp_path):
    with listening(killer := Killer(client.cluster)):
        smooth(lake, tmp_path, nodes=30, window=12, scheduler=client)
    assert killer.killed is not None
    assert not psutil.pid_exists(killer.killed)
    assert_same_maps(tmp_path, windowed)


def test_an_address_without_a_scheduler(lake, tmp_path):
    import dask

    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            smooth(lake, tmp_path, nodes=30, window=12, scheduler=address)
