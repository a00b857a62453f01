"""Layers as currents, boundaries, regions and data."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from in_qgis import LAKE, images, lake, memory_layer, pixels, stations
from shapely.geometry import box


def test_a_raster_layer_a_number_and_lines_reach_the_fit(run, tmp_path):
    mixing = images(tmp_path / "mixing.tif", [0])
    mixing.dataProvider().setEditable(True)
    block = mixing.dataProvider().block(1, mixing.extent(), mixing.width(), mixing.height())
    for cell in range(mixing.width() * mixing.height()):
        block.setValue(cell, 20.0)
    assert mixing.dataProvider().writeBlock(block, 1)
    mixing.dataProvider().setEditable(False)
    shore = memory_layer(
        "LineString?crs=EPSG:4326&field=value:double",
        [(LAKE.exterior.wkt.replace("LINEARRING", "LINESTRING"), 99.0)],
    )
    shared = {"POINTS": stations(), "DOMAIN": lake(), "NODES": 40, "KNOTS": 4, "DECAY": 0.01}
    by_name, by_number = (
        pixels(run("smooth", **shared, BOUNDARIES=shore, DIFFUSIVITY=given, OUTPUT=path)["OUTPUT"])
        for given, path in (("mixing", tmp_path / "a.tif"), ("20", tmp_path / "b.tif"))
    )
    np.testing.assert_allclose(by_name, by_number, rtol=1e-2)
    assert np.nanmax(by_name) > 90


def test_polygons_are_data_and_regions(run, tmp_path):
    cells = [box(x, y, x + 0.1, y + 0.1) for x in (10, 10.1, 10.2) for y in (45, 45.1, 45.2)]
    rows = [(cell.wkt, f"cell {k}", cell.centroid.x) for k, cell in enumerate(cells)]
    layer = memory_layer("Polygon?crs=EPSG:4326&field=name:string&field=value:double", rows)
    outputs = run("smooth", POINTS=layer, REGIONS=layer, NODES=60, OUTPUT=tmp_path / "a.tif")
    assert json.loads(Path(outputs["OUTPUT_SUMMARY"]).read_text())["data"]["sites"] == 9
    with Path(outputs["OUTPUT_MEANS"]).open() as file:
        means = {row["region"]: float(row["estimate"]) for row in csv.DictReader(file)}
    assert means == pytest.approx({name: value for _, name, value in rows}, abs=0.02)
