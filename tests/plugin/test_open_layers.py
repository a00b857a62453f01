"""Windows replaces no file that a layer has open. That rule is imitated here."""

import errno
from pathlib import Path

from in_qgis import PROJECT, write_images
from qgis.core import QgsProcessingOutputLayerDefinition


def test_a_run_to_the_file_of_a_loaded_layer_takes_another_name(run, tmp_path, monkeypatch):
    loaded, move = tmp_path / "lake.tif", Path.replace
    loaded.write_text("an earlier map")

    def replace(source, target):
        if loaded in (source, target):
            raise PermissionError(errno.EACCES, "It is being used by another process")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    images = write_images(tmp_path / "images.tif", range(4))
    output = QgsProcessingOutputLayerDefinition(str(loaded), PROJECT)
    outputs = run("smooth", RASTER=images, NODES=30, OUTPUT=output)
    assert outputs["OUTPUT"] == str(tmp_path / "lake_2.tif")
    assert Path(outputs["OUTPUT_MODEL"]) == tmp_path / "lake_2_model.npz"
    [(path, details)] = run.context.layersToLoadOnCompletion().items()
    assert path == outputs["OUTPUT"] and details.postProcessor() is not None
    assert "this run writes lake_2.tif" in run.feedback.textLog()
    assert loaded.read_text() == "an earlier map"
