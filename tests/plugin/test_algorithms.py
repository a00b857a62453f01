import csv
import json
from pathlib import Path

import numpy as np
import pytest
from in_qgis import (
    APP,
    LAKE,
    ROOT,
    images,
    lake,
    measurements,
    pixels,
    stations,
    truth,
    write_images,
)
from qgis.analysis import QgsNativeAlgorithms
from qgis.core import QgsProcessingException, QgsProcessingModelAlgorithm
from shapely import wkt
from shapely.geometry import box, mapping

from shorefield.engine.cli.main import main
from shorefield.engine.io.gis import Features
from shorefield.engine.pipeline.methods import METHODS
from shorefield.plugin.messages import explained
from shorefield.plugin.parameters import parameter_name
from shorefield.plugin.qgis_gis import QgisGis


@pytest.fixture
def files(tmp_path):
    """A table and a domain that both QGIS and the command line can read."""
    table, domain = tmp_path / "table.csv", tmp_path / "lake.geojson"
    with table.open("w", newline="") as file:
        header = "station", "lon", "lat", "time", "value", "twice"
        csv.writer(file).writerows([header, *((*row, 2 * row[1]) for row in measurements())])
    domain.write_text(json.dumps(mapping(LAKE)))
    return table, domain


def test_every_algorithm_is_documented_and_has_a_parameter_for_each_option(run):
    algorithms = {
        a.name(): a for a in APP.processingRegistry().providerById("shorefield").algorithms()
    }
    assert set(algorithms) == {*METHODS, "validate", "summarize", "predict", "mesh"}
    for name, algorithm in algorithms.items():
        parameters = {p.name(): p for p in algorithm.parameterDefinitions()}
        assert algorithm.shortDescription() in algorithm.shortHelpString().replace("&#x27;", "'")
        assert all(parameter.help() for parameter in parameters.values())
        assert {"OUTPUT", *map(parameter_name, algorithm.declared)} <= set(parameters)
        if name in METHODS:
            shared = "DOMAIN POINTS VALUE_FIELD TIME_FIELD RASTER RASTERS COVARIATES"
            assert set(shared.split()) <= set(parameters)


@pytest.mark.parametrize("kind", ["POINTS", "RASTER"])
def test_qgis_and_the_command_line_agree(run, files, kind, tmp_path):
    pytest.importorskip("rasterio")
    table, domain = files
    data = table if kind == "POINTS" else write_images(tmp_path / "images.tif", range(12))
    flags = "--domain", str(domain), "--nodes", "60", "--out", str(tmp_path / "cli")
    assert main(["smooth", str(data), *flags]) == 0
    outputs = run("smooth", DOMAIN=domain, NODES=60, OUTPUT=tmp_path / "q.tif", **{kind: data})
    for output, name in ("OUTPUT", "estimate.tif"), ("OUTPUT_STD_ERROR", "std_error.tif"):
        np.testing.assert_allclose(pixels(outputs[output]), pixels(tmp_path / "cli" / name), 1e-5)


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("value", "depth"),
        ("time", "station"),
        ("crs", "EPSG:0"),
        ("covariates", ["lon", "twice"]),
        ("step", "often"),
        ("domain", box(0, 9, 1, 10)),
        ("domain", wkt.loads("POLYGON EMPTY")),
    ],
)
def test_bad_input_gets_the_command_lines_message_with_labels_for_flags(
    run, files, option, value, tmp_path, capsys
):
    pytest.importorskip("rasterio")
    table, gis = files[0], QgisGis()
    if option == "domain":
        gis.write_features(tmp_path / "a.gpkg", Features("a", [value], {}, gis.crs("EPSG:4326")))
        value = str(tmp_path / "a.gpkg")
    typed = ",".join(value) if isinstance(value, list) else value
    assert main(["smooth", str(table), f"--{option}", typed, "--out", str(tmp_path / "out")]) == 2
    message = capsys.readouterr().err.rpartition("shorefield: ")[2].strip()
    with pytest.raises(QgsProcessingException) as failure:
        run(
            "smooth",
            POINTS=table,
            OUTPUT=tmp_path / "out" / "a.tif",
            **{parameter_name(option): value},
        )
    assert explained(message, {}) in str(failure.value)
    assert "Traceback" not in str(failure.value)
    assert not (tmp_path / "out").exists()


def test_the_data_must_be_given_once(run, tmp_path):
    for data in {}, {"POINTS": stations(), "RASTER": images(tmp_path / "a.tif")}:
        with pytest.raises(QgsProcessingException, match="exactly one way"):
            run("smooth", OUTPUT=tmp_path / "b.tif", **data)


def test_a_mesh_feeds_a_fit_whose_model_feeds_predict(run, tmp_path):
    points = stations()
    mesh = run("mesh", DOMAIN=lake(), NODES=50, OUTPUT=tmp_path / "mesh.gpkg")["OUTPUT"]
    fit = run("smooth", POINTS=points, MESH=mesh, MODEL="classic", OUTPUT="TEMPORARY_OUTPUT")
    summary = json.loads(Path(fit["OUTPUT_SUMMARY"]).read_text())
    assert summary["options"]["model"] == "classic"
    assert summary["data"]["triangles"] == run.context.getMapLayer(mesh).featureCount()

    points.dataProvider().renameAttributes({2: "Estimate"})
    points.dataProvider().changeAttributeValues({1: {1: None}})
    points.updateFields()
    output = run("predict", MODEL=fit["OUTPUT_MODEL"], POINTS=points, OUTPUT="memory:")["OUTPUT"]
    layer = run.context.getMapLayer(output)
    blank, *rows = layer.getFeatures()
    assert layer.fields().names()[:5] == [
        "station",
        "sampled",
        "Estimate",
        "estimate_2",
        "std_error",
    ]
    assert layer.crs() == points.crs()
    assert not blank["estimate_2"]
    assert len(rows) == points.featureCount() - 1
    assert np.std([row[2] - row[3] for row in rows]) < 0.5


def test_the_example_model_runs(run, tmp_path):
    if APP.processingRegistry().providerById("native") is None:
        APP.processingRegistry().addProvider(QgsNativeAlgorithms(APP))
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(ROOT / "plugin" / "example.model3"))
    assert model.validate() == (True, [])
    maps, means = (
        p.name() for p in sorted(model.destinationParameterDefinitions(), key=lambda p: p.type())
    )
    targets = {maps: tmp_path / "maps.tif", means: tmp_path / "means.csv"}
    run(model, DOMAIN=lake(), RASTER=images(tmp_path / "a.tif", range(12)), NODES=60, **targets)
    with (tmp_path / "means.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert float(row["first_mean"]) == pytest.approx(truth(*LAKE.centroid.coords[0], 0), abs=0.2)
    assert len(pixels(tmp_path / "maps.tif")) == 12
