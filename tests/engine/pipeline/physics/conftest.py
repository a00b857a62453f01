import json
import shlex

import numpy as np
import pytest
from made_up import SOUTH, UTM, WEST, write_csv, write_shapes
from shapely.geometry import box

from shorefield.engine.cli.main import main


class Desk:
    """A folder with a square lake, in which commands are typed."""

    def __init__(self, folder, capsys):
        self.folder, self._capsys = folder, capsys
        self.layer("lake", [box(0, 0, 1, 1)])

    def points(self, u, v, day, value, **others):
        time = np.datetime64("2020-01-01T00:00") + np.round(day * 1440).astype("m8[m]")
        table = {"x": WEST + 1e4 * u, "y": SOUTH + 1e4 * v, "time": time, "value": value}
        write_csv(self.folder / "data.csv", {**table, **others})

    def layer(self, name, shapes, **columns):
        path = write_shapes(self.folder / f"{name}.geojson", *shapes)
        layer = json.loads(path.read_text())
        for row, feature in enumerate(layer["features"]):
            feature["properties"] = {name: cells[row] for name, cells in columns.items()}
        path.write_text(json.dumps(layer))

    def run(self, options="", command="smooth data.csv", status=0):
        """What it printed. Later options replace earlier ones."""
        line = f"{command} --out out --crs {UTM} --domain lake.geojson --nodes 100 {options}"
        returned = main(shlex.split(line))
        said = "".join(self._capsys.readouterr())
        assert returned == status, said
        return said


@pytest.fixture
def desk(tmp_path, monkeypatch, capsys, no_pictures):
    monkeypatch.chdir(tmp_path)
    return Desk(tmp_path, capsys)
