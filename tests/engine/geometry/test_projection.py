import numpy as np
import pytest
from shapely.geometry import Point, Polygon, box

from shorefield.engine.errors import InputError
from shorefield.engine.geometry.domain import (
    domain_around_points,
    domain_from_polygons,
    domain_of_pixels,
)
from shorefield.engine.geometry.grid import Grid
from shorefield.engine.geometry.mesh import build_mesh, domain_of_mesh
from shorefield.engine.geometry.placement import place

pyproj = pytest.importorskip("pyproj")
GLOBE = pyproj.Geod(ellps="WGS84")


@pytest.fixture
def project(gis):
    def project(*shapes, crs="EPSG:4326"):
        return domain_from_polygons(shapes, "sea.gpkg", gis.crs(crs), gis)

    return project


def holes_of_parts(domain):
    return [len(part.interiors) for part in domain.outline.geoms]


def true_area(west, south, east, north):
    lon = np.linspace(west, east, 1000)
    return GLOBE.polygon_area_perimeter([*lon, *lon[::-1]], [south] * 1000 + [north] * 1000)[0]


@pytest.mark.parametrize(
    ("shape", "crs", "code"),
    [
        (box(8, 48, 10, 52), "EPSG:4326", 32632),
        (box(32, -3, 35, 0.5), "EPSG:4326", 32736),
        (box(283, 37, 285, 39), "EPSG:4326", 32618),
        (box(1.0e6, 6.0e6, 1.1e6, 6.1e6), "EPSG:3857", 32632),
        (box(9.8e5, 1.9e5, 1.0e6, 2.2e5), "EPSG:2263", 32618),  # New York, in feet
    ],
)
def test_a_small_domain_gets_its_utm_zone_without_a_warning(project, messages, shape, crs, code):
    assert project(shape, crs=crs)[1].crs.epsg == code
    assert not messages.warnings


@pytest.mark.parametrize(
    "shapes",
    [
        pytest.param([box(178, -18, 180, -16), box(-180, -18, -179, -16)], id="split"),
        pytest.param([box(178, -18, 181, -16)], id="beyond 180"),
        pytest.param([box(-182, -18, -179, -16)], id="beyond -180"),
        pytest.param([Polygon([(178, -18), (-179, -18), (-179, -16), (178, -16)])], id="jump"),
    ],
)
def test_a_domain_is_whole_across_the_antimeridian(project, shapes):
    domain, projection = project(*shapes)
    assert projection.crs.epsg == 32760
    assert holes_of_parts(domain) == [0]
    assert domain.outline.area == pytest.approx(true_area(178, -18, 181, -16), rel=0.005)


def test_points_on_both_sides_of_the_antimeridian_are_neighbours(gis):
    domain, _ = domain_around_points([179.5, -179.5], [0, 0], gis.crs("EPSG:4326"), gis)
    west, _, east, _ = domain.outline.bounds
    assert east - west == pytest.approx(1.2 * 111_320, rel=0.01)


@pytest.mark.parametrize(
    ("shape", "bounds", "holes"),
    [
        pytest.param(box(-180, 80, 180, 90), (-180, 80, 180, 90), 0, id="north cap"),
        pytest.param(box(0, -90, 360, -80), (0, -90, 360, -80), 0, id="south cap"),
        pytest.param(box(-180, -75, 180, -65), (-180, -75, 180, -65), 1, id="band"),
        pytest.param(
            Polygon([(lon, 80) for lon in range(-175, 180, 10)]), (-180, 80, 180, 90), 0, id="ring"
        ),
    ],
)
def test_a_domain_around_a_pole_has_no_seam(project, messages, shape, bounds, holes):
    domain, projection = project(shape)
    assert holes_of_parts(domain) == [holes]
    assert domain.outline.area == pytest.approx(true_area(*bounds), rel=0.03)
    assert projection.description in messages.warnings[0]
    assert holes_of_parts(domain_of_mesh(build_mesh(domain, 150))) == [holes]


def test_a_polar_grid_keeps_its_pole(project):
    domain, _ = project(Point(0, 0).buffer(1e6), crs="EPSG:3413")
    assert holes_of_parts(domain) == [0]
    assert domain.outline.area == pytest.approx(np.pi * 1e12, rel=0.06)


@pytest.mark.parametrize("bounds", [(6, 47, 15, 55), (-6, 30, 36, 46), (120, -40, 250, 40)])
def test_the_reported_distortion_is_that_of_geodesics(project, gis, messages, bounds):
    _, projection = project(box(*bounds))
    lon, lat = np.reshape(np.meshgrid(*np.linspace(bounds[:2], bounds[2:], 21).T), (2, -1))
    forward = projection.from_crs(gis.crs("EPSG:4326"), gis)
    ten_metres_on = GLOBE.fwd(lon, lat, np.full_like(lon, 45), np.full_like(lon, 10))[:2]
    lengths = np.hypot(*np.subtract(forward(lon, lat), forward(*ten_metres_on)))
    assert np.abs(lengths / 10 - 1).max() == pytest.approx(projection.distortion, rel=0.1)
    if projection.crs.epsg is None:
        assert f"{projection.distortion:.2%}" in messages.warnings[0]


def test_a_world_map_of_points_has_its_edge_where_there_are_none(gis, messages):
    lon = (np.arange(50, 311, 10) + 180.0) % 360 - 180
    lat = np.resize([-50, 0, 50], len(lon))
    _, projection = domain_around_points(lon, lat, gis.crs("EPSG:4326"), gis)
    x, _ = projection.from_crs(gis.crs("EPSG:4326"), gis)(lon, lat)
    assert (np.diff(x) > 0).all()
    assert "edge at longitude 0 " in messages.warnings[0]


@pytest.mark.parametrize("west", [-180, 0, -1])
def test_every_pixel_of_a_world_raster_is_on_the_mesh(gis, messages, west):
    grid = Grid(18, 36, (west, 10, 0, 90, 0, -10), gis.crs("EPSG:4326"))
    domain, projection = domain_of_pixels(grid, np.ones(grid.shape, dtype=bool), gis)
    x, y = projection.from_crs(grid.crs, gis)(*grid.centres())
    assert "acts as a shore" in messages.warnings[0]
    assert place(domain, build_mesh(domain, 200), x, y).found.all()


@pytest.mark.parametrize("shape", [box(37, 120, 39, 122), box(5e5, 6e6, 6e5, 7e6)])
def test_swapped_or_projected_coordinates_are_no_degrees(project, shape):
    with pytest.raises(InputError, match=r"no place on Earth.*swapped"):
        project(shape)


def test_fiji_has_no_cut_along_the_antimeridian(read_domain, gis):
    domain, projection = read_domain("data/polygons/fiji.geojson")
    forward = projection.from_crs(gis.crs("EPSG:4326"), gis)
    taveuni = forward(np.array([179.97, -179.97]), np.array([-16.9, -16.87]))
    mesh = build_mesh(domain, 2000)
    west, east = mesh.parts[mesh.triangles[place(domain, mesh, *taveuni).triangle, 0]]
    assert domain.contains(*taveuni).all()
    assert west == east
