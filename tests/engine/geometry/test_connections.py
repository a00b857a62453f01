import numpy as np
import pytest
from shapely.geometry import LineString, MultiPolygon, Point, box

from shorefield.engine.errors import InputError
from shorefield.engine.geometry.domain import Domain
from shorefield.engine.geometry.mesh import build_mesh, domain_of_mesh
from shorefield.engine.geometry.placement import place

POND = Domain(box(0, 0, 10, 10))
COAST = Domain(MultiPolygon([box(0, 0, 10, 10), box(14, 3, 18, 7)]))


def joined(domain, mesh, *points):
    located = place(domain, mesh, *np.transpose(points))
    assert located.found.all()
    return len(set(mesh.parts[mesh.triangles[located.triangle, 0]])) == 1


@pytest.mark.parametrize("ends", [(9, 15), (10, 14), (9, 13.9), (10.05, 13.95)])
def test_a_bridge_joins_an_island_even_if_it_stops_just_short(mesher, messages, ends):
    mesh = build_mesh(COAST, 200, bridges=[LineString([(ends[0], 5), (ends[1], 5)])])
    assert joined(COAST, mesh, (5, 5), (16, 5))
    assert not place(COAST, mesh, 12, 7).found.any()
    assert not messages.warnings


def test_a_bridge_reaches_a_remote_speck():
    domain = Domain(MultiPolygon([box(0, 0, 10, 10), Point(20, 5).buffer(0.02)]))
    mesh = build_mesh(domain, 200, bridges=[LineString([(9, 5), (20, 5)])])
    assert joined(domain, mesh, (5, 5), (20, 5))


def test_a_bridge_to_nowhere_is_reported(messages):
    mesh = build_mesh(COAST, 200, bridges=[LineString([(9, 5), (12, 5)])])
    assert not joined(COAST, mesh, (5, 5), (16, 5))
    assert "Bridge 1 of 1 joins nothing" in messages.warnings[0]


@pytest.mark.parametrize("ends", [(-1, 11), (0, 10), (0.1, 9.9)])
def test_a_dam_splits_the_water_even_if_it_stops_just_short(mesher, ends):
    mesh = build_mesh(POND, 200, barriers=[LineString([(5, ends[0]), (5, ends[1]), (5, ends[1])])])
    assert not joined(POND, mesh, (2, 5), (8, 5))


@pytest.mark.parametrize("nodes", [30, 300])
def test_points_beside_a_winding_dam_stay_on_their_side(nodes):
    y = np.linspace(-1, 11, 200)
    x = 5 + np.sin(2 * y)
    mesh = build_mesh(POND, nodes, barriers=[LineString(np.column_stack([x, y]))])
    wet = (y > 0) & (y < 10)
    step = 0.15 * mesh.spacing
    assert joined(POND, mesh, (1, 5), *np.column_stack([x - step, y])[wet])
    assert joined(POND, mesh, (9, 5), *np.column_stack([x + step, y])[wet])
    assert mesh.area == pytest.approx(100, rel=0.15)
    assert mesh.parts.max() == 1


def test_a_breakwater_in_open_water_is_a_slit():
    mesh = build_mesh(POND, 200, barriers=[LineString([(5, 3), (5, 7)])])
    (water,) = domain_of_mesh(mesh).outline.geoms
    assert len(water.interiors) == 1
    assert not water.contains(LineString([(4.5, 5), (5.5, 5)]))


def test_a_closed_dike_encloses_its_water():
    mesh = build_mesh(POND, 200, barriers=[Point(5, 5).buffer(2).exterior])
    assert not joined(POND, mesh, (5, 5), (1, 1))


def test_a_barrier_holds_against_a_bridge():
    bridge, barrier = LineString([(9, 5), (15, 5)]), LineString([(12, 4), (12, 6), (9, 6)])
    mesh = build_mesh(COAST, 200, bridges=[bridge], barriers=[barrier])
    assert not joined(COAST, mesh, (5, 5), (16, 5))


@pytest.mark.parametrize(("kind", "name"), [("bridges", "Bridge"), ("barriers", "Barrier")])
def test_a_line_that_misses_the_domain_is_named(kind, name):
    good = LineString([(9, 5), (15, 5)])
    for bad in LineString([(30, 0), (30, 9)]), LineString([(1, 1), (np.inf, 0)]):
        with pytest.raises(InputError, match=f"{name} 2 of 2 touches no part of the domain"):
            build_mesh(COAST, 200, **{kind: [good, bad]})
    with pytest.raises(InputError, match=f"{name} 1 of 1 is not a line"):
        build_mesh(COAST, 200, **{kind: [Point(1, 1)]})


def test_lines_cut_and_join_the_province_of_venice(read_domain, gis):
    domain, projection = read_domain("data/polygons/venice_province.geojson")
    forward = projection.from_crs(gis.crs("EPSG:4326"), gis)

    def at(*degrees):
        return np.column_stack(forward(*np.transpose(degrees)))

    chioggia, caorle = towns = at((12.25, 45.2), (12.88, 45.63))
    dam = LineString(at((12.35, 45.7), (12.6, 45.35)))
    ferry = LineString([chioggia, *at((12.8, 45.2)), caorle])
    assert not joined(domain, build_mesh(domain, 500, barriers=[dam]), *towns)
    assert joined(domain, build_mesh(domain, 500, barriers=[dam], bridges=[ferry]), *towns)
