"""shorefield:summarize, and its layers."""

import csv
from pathlib import Path

import numpy as np
from in_qgis import APP, PROJECT, lake, memory_layer, pixels, rendered, stations
from qgis.core import (
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsRasterLayer,
)
from shapely.geometry import box


def loaded(algorithm, output, **parameters):
    """Run it as the Toolbox does, which then loads the output."""
    context, feedback = QgsProcessingContext(), QgsProcessingFeedback()
    context.setProject(PROJECT)
    parameters["OUTPUT"] = QgsProcessingOutputLayerDefinition(str(output), PROJECT)
    algorithm = APP.processingRegistry().algorithmById(f"shorefield:{algorithm}")
    outputs, successful = algorithm.run(parameters, context, feedback)
    assert successful, feedback.textLog()
    [details] = context.layersToLoadOnCompletion().values()
    layer = PROJECT.addMapLayer(QgsRasterLayer(outputs["OUTPUT"], "main"))
    details.postProcessor().postProcessLayer(layer, context, feedback)
    assert "could not be" not in feedback.textLog()
    return outputs


def test_the_trend_diverges_from_zero_under_a_veil_and_the_model_stays_at_hand(window, tmp_path):
    fit = loaded("smooth", tmp_path / "lake.tif", POINTS=stations(), DOMAIN=lake(), NODES=50)
    east = memory_layer(
        "Polygon?crs=EPSG:4326&field=name:string", [(box(10.3, 45, 11, 46).wkt, "East")]
    )
    options = {"MODEL": fit["OUTPUT_MODEL"], "TREND": True, "THRESHOLD": 15, "REGIONS": east}
    found = loaded("summarize", tmp_path / "means.tif", BY="year", COMPOSITES=True, **options)

    assert len(pixels(found["OUTPUT"])) == len(pixels(found["OUTPUT_DATES_ABOVE"])) == 3
    assert found["OUTPUT_DATES"].endswith(".csv")
    with Path(found["OUTPUT_TRENDS"]).open(encoding="utf-8") as file:
        domain, of_east = csv.DictReader(file)
    assert (domain["region"], of_east["region"]) == ("domain", "East")
    assert float(domain["lower"]) < 0 < float(domain["upper"])
    assert (
        0
        < float(of_east["lower"])
        < float(of_east["trend"])
        < np.nanmax(pixels(found["OUTPUT_TREND"]))
    )

    group = PROJECT.layerTreeRoot().findGroups()[0]
    shown = [
        n.layer()
        for n in group.findLayers()
        if n.isVisible() and isinstance(n.layer(), QgsRasterLayer)
    ]
    veil, trend = shown
    assert trend.renderer().classificationMin() == -trend.renderer().classificationMax()
    bare, veiled = (rendered(layers, window.frame(0)).astype(int) for layers in ([trend], shown))
    west, middle, east = (70, 23), (70, 60), (70, 96)
    assert bare[west][2] > bare[west][0] + 50 and bare[east][0] > bare[east][2] + 50
    assert np.abs(veiled[middle] - bare[middle]).max() > 30
    np.testing.assert_array_equal(veiled[east], bare[east])
    assert veil.name() == "Where the trend is not clear of zero"
    assert window.desktop._result_file("model.npz") == Path(fit["OUTPUT_MODEL"])


def test_the_menu_says_when_there_is_nothing_to_summarize(window):
    window.desktop.actions["summarize"].trigger()
    assert "no maps to summarize" in window.bar.currentItem().text()
