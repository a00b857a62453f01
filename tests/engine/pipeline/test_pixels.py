import numpy as np
import pytest
from made_up import SOUTH, UTM, WEST, gauges, read_csv, read_tif, write_csv, write_shapes, write_tif
from scipy.ndimage import distance_transform_edt, gaussian_filter
from shapely.geometry import LineString, box

from shorefield.engine import predict, smooth
from shorefield.engine.pipeline.model import SavedModel
from shorefield.engine.selection.clouds import cloud_shaped

SIDE = 48


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr("shorefield.engine.pipeline.run.fit_sections", lambda *_: ())


def fields(count, width, seed):
    noise = np.random.default_rng(seed).normal(size=(count, SIDE, SIDE))
    smooth_noise = gaussian_filter(noise, (0, width, width))
    return smooth_noise / smooth_noise.std()


def scene(count):
    """The truth, with lasting detail that no small mesh can show, and its clouds."""
    truth = 10 + fields(1, 1.2, 0) + 0.3 * fields(count, 1.5, 1) + 0.5 * fields(count, 8, 2)
    return truth.astype(np.float32), fields(count, 2, 3) > 0.5


def write_scene(path, truth, clouds):
    dates = (np.datetime64("2020-01-01") + np.arange(len(truth))).astype(str).tolist()
    return write_tif(path, np.where(clouds, np.float32("nan"), truth), dates)


def bands(result, name):
    return read_tif(result[name])[0]


@pytest.fixture(scope="module")
def single(tmp_path_factory):
    folder, (truth, clouds) = tmp_path_factory.mktemp("single"), scene(1)
    clouds[0, :6, :6] = True
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("shorefield.engine.pipeline.run.fit_sections", lambda *_: ())
        return (
            smooth(write_scene(folder / "one.tif", truth, clouds), folder / "out", nodes=40),
            truth,
            clouds,
        )


def test_one_image_without_a_domain_is_filled_to_its_edges_and_says_so(single):
    result, truth, clouds = single
    filled = bands(result, "filled.tif")
    np.testing.assert_array_equal(filled[~clouds], truth[~clouds])
    assert np.sqrt(np.mean((filled - truth)[clouds] ** 2)) < 0.75 * truth.std()
    assert any("whole raster" in said and "--domain" in said for said in result.summary["notes"])


def test_the_fill_meets_the_observed_pixels_without_a_step(single):
    result, truth, clouds = single
    at_rim = np.diff(clouds[0], axis=1)
    filled, real = (
        np.diff(image[0], axis=1)[at_rim] for image in (bands(result, "filled.tif"), truth)
    )
    assert filled.std() < 1.1 * real.std()


def test_the_standard_error_grows_into_a_gap(single):
    result, _, clouds = single
    depth, error = distance_transform_edt(clouds[0]), bands(result, "std_error.tif")[0]
    seen, rim, deep = (error[rows].mean() for rows in (depth == 0, depth == 1, depth > 3))
    assert seen < rim < 0.7 * deep


def test_a_model_of_one_date_predicts_its_map_without_a_time_column(single, tmp_path):
    estimate, u, v = read_tif(single[0]["estimate.tif"])
    table = {"x": WEST + 1e4 * u[20], "y": SOUTH + 1e4 * v[20]}
    found = predict(single[0]["model.npz"], write_csv(tmp_path / "row.csv", table))
    np.testing.assert_allclose(found["estimate"], estimate[0, 20], rtol=1e-5)


def test_the_classic_model_has_no_detail(tmp_path):
    data = write_scene(tmp_path / "one.tif", *scene(1))
    model = SavedModel.load(smooth(data, tmp_path / "out", nodes=40, model="classic")["model.npz"])
    assert [effect.kind for effect in model.fit.field.effects] == ["mesh_field"]


@pytest.mark.parametrize("kind", ["shore", "barrier"])
def test_detail_does_not_leak_across_a_causeway_one_pixel_wide(kind, tmp_path):
    truth, clouds = scene(1)
    truth[..., :24] = 10 + (truth[..., :24] - 10) / 100
    truth[..., 24:] += 3 * np.sin(np.arange(SIDE) / 1.5)[:, None]
    clouds[:, 10:38, 16:24], clouds[:, 10:38, 24:30] = True, False
    # The water goes on around the causeway's end, so the two sides are one part of the domain.
    line = LineString([(24.5 / SIDE, 1.1), (24.5 / SIDE, 2 / SIDE)])
    if kind == "shore":
        water = box(0, 0, 1, 1).difference(line.buffer(0.5 / SIDE, cap_style=2))
        options = {"domain": write_shapes(tmp_path / "water.geojson", water)}
    else:
        line = LineString([(0.5, 1.1), (0.5, 2 / SIDE)])
        options = {"barriers": write_shapes(tmp_path / "dam.geojson", line)}
    data = write_scene(tmp_path / "one.tif", truth, clouds)
    filled = bands(smooth(data, tmp_path / "out", nodes=60, **options), "filled.tif")[0]
    assert filled[10:30, 25].std() > 1.5
    assert filled[10:30, 23].std() < 0.05


@pytest.mark.parametrize("windows", [False, True])
def test_a_large_scene_is_filled_in_tiles_beside_a_sample(windows, tmp_path, monkeypatch):
    monkeypatch.setattr("shorefield.engine.pipeline.pixels.MOST_PIXELS", 1000)
    monkeypatch.setattr("shorefield.engine.pipeline.pixels.SAMPLED_PIXELS", 300)
    monkeypatch.setattr("shorefield.engine.field.scene._TILE_SIDE", (30, 30))
    monkeypatch.setattr("shorefield.engine.methods.windows.schedule._SAMPLE_KNOTS", (10, 10))
    truth, clouds = scene(24 if windows else 6)
    data = write_scene(tmp_path / "all.tif", truth**2, clouds)
    result = smooth(data, tmp_path / "out", nodes=30, transform="sqrt")
    assert ("windows" in result.summary["settings"]) == windows
    assert result.summary["data"]["values"] == np.sum(~clouds)
    assert result.summary["data"]["maximum"] == pytest.approx(truth[~clouds].max() ** 2)
    gaps = clouds & ~clouds.all(axis=0)
    error = (np.sqrt(bands(result, "filled.tif")) - truth)[gaps]
    assert np.sqrt(np.mean(error**2)) < 0.4  # the lasting detail alone has a size of one


@pytest.mark.parametrize("unit", [1e-15, 1e18])
def test_the_fill_is_as_good_in_any_unit(unit, tmp_path):
    truth, clouds = (each[:, :24, :24] for each in scene(6))
    result = smooth(
        write_scene(tmp_path / "all.tif", unit * truth, clouds), tmp_path / "out", nodes=20
    )
    gaps = clouds & ~clouds.all(axis=0)
    assert np.std((bands(result, "filled.tif") / unit - truth)[gaps]) < 0.4
    assert 0.1 < np.mean(bands(result, "std_error.tif")[gaps] / unit) < 0.4


def test_a_blank_date_is_as_uncertain_as_the_level_is_restless(tmp_path):
    truth, clouds = (each[:, :24, :24] for each in scene(12))
    clouds[6] = True
    levels = np.random.default_rng(0).normal(0, 5, (12, 1, 1)).astype(np.float32)
    result = smooth(
        write_scene(tmp_path / "all.tif", truth + levels, clouds), tmp_path / "out", nodes=20
    )
    error = np.nanmean(bands(result, "std_error.tif"), axis=(1, 2))
    assert error[6] > 0.5 * levels.std() > 5 * error[5]


def test_the_mean_of_a_region_is_that_of_its_pixels(tmp_path):
    truth, clouds = scene(1)
    clouds[:, 36:, :12] = False
    regions = write_shapes(tmp_path / "regions.geojson", box(0, 0, 0.25, 0.25))
    data = write_scene(tmp_path / "one.tif", truth, clouds)
    result = smooth(data, tmp_path / "out", nodes=40, regions=regions)
    [mean] = read_csv(result["means.csv"])["estimate"]
    assert float(mean) == pytest.approx(truth[0, 36:, :12].mean(), abs=0.01)


def test_a_series_whose_only_gaps_never_open_says_that_nothing_is_filled(tmp_path):
    data = write_scene(tmp_path / "all.tif", scene(6)[0][:, :12, :12], np.arange(12) == 0)
    assert "nothing is filled" in smooth(data, tmp_path / "out", nodes=20).summary["warnings"][0]


def test_a_single_image_is_tried_under_gaps_as_large_as_its_own():
    seen = np.ones((100, 100), bool)
    seen[10:50, 20:60] = False
    _, folds = cloud_shaped(seen.reshape(1, -1), np.ones_like(seen), 4, 0, 0.0, 0.15)
    assert not any((fold & ~seen.ravel()).any() for fold in folds)
    assert max(distance_transform_edt(fold.reshape(100, 100)).max() for fold in folds) >= 18


def test_the_variance_of_points_does_not_sag_between_the_nodes(tmp_path):
    result = smooth(
        write_csv(tmp_path / "gauges.csv", gauges()), tmp_path / "out", crs=UTM, nodes=60
    )
    model = SavedModel.load(result["model.npz"])
    field, mesh = model.fit.field, model.region.mesh
    [variance] = (each for each in field.variances if each.kind == "field_variance")
    at_nodes, at_centres = (
        variance.at(field.query(model.region.places(*points.T), model.times[3])[0])[0]
        for points in (mesh.nodes, mesh.nodes[mesh.triangles].mean(axis=1))
    )
    np.testing.assert_allclose(at_centres, at_nodes[mesh.triangles].mean(axis=1), rtol=1e-4)
