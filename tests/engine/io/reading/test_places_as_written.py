import struct

import fiona
import numpy as np
import pytest
from shapely.geometry import Point, box, mapping

from shorefield.engine.errors import InputError
from shorefield.engine.io.datasets import ColumnNames
from shorefield.engine.io.gis import Features
from shorefield.engine.io.reading import (
    ReadOptions,
    guess_columns,
    read_data,
    read_features,
    swap_hint,
)

PLACES = [(8.5, 47.25), (-6.75, -46.5)]
CLEAN = "station,lon,lat,time,value\nA,8,47,2020-01-05,1\nB,9,46,2020-01-05,2\n"


def places(points):
    return list(zip(points.x, points.y))


@pytest.fixture
def layer(tmp_path):
    def write(geometries, name="data.gpkg", kind="Unknown", crs="EPSG:4326", **options):
        schema = {"geometry": kind, "properties": {"date": "date", "no2": "float"}}
        with fiona.open(tmp_path / name, "w", schema=schema, crs=crs, **options) as file:
            for i, geometry in enumerate(geometries):
                cells = {"date": "2020-01-05", "no2": i + 0.5}
                file.write(fiona.Feature.from_dict(geometry=geometry, properties=cells))
        return tmp_path / name

    return write


@pytest.mark.parametrize("name", ["data.gpkg", "data.shp", "data.geojson"])
@pytest.mark.parametrize("z", [(), (400,)])
def test_point_layer(name, z, layer, read):
    geometries = [mapping(Point(*place, *z)) for place in PLACES]
    points = read(layer(geometries, name, "3D Point" if z else "Point"))
    assert (places(points), points.crs.epsg) == (PLACES, 4326)
    assert (points.t.tolist(), points.value.tolist()) == ([18266, 18266], [0.5, 1.5])


def test_shapefile_with_measures(layer, read):
    path = layer([mapping(Point(*place, 400)) for place in PLACES], "data.shp", "3D Point")
    # fiona cannot write M, but PointZ (11) has the layout of PointM (21).
    for file, offsets in ((path, (32, 108, 144)), (path.with_suffix(".shx"), (32,))):
        content = bytearray(file.read_bytes())
        for offset in offsets:
            assert struct.unpack_from("<i", content, offset) == (11,)
            struct.pack_into("<i", content, offset, 21)
        file.write_bytes(content)
    assert places(read(path)) == PLACES


def test_multipoints_and_null_geometries(layer, read):
    points = read(layer([None, {"type": "MultiPoint", "coordinates": PLACES}]))
    assert (places(points), points.value.tolist()) == (PLACES, [1.5, 1.5])
    assert points.dropped == {"no place": 1}


@pytest.mark.parametrize(
    "text",
    [
        "WKT;value\nPOINT (8.5 47.25);1\nPOINT ZM (-6.75 -46.5 400 7);2\n",
        "lon;lat;value\n8°30'E;47°15'0\"N;1\n6.75 W;S 46 30;2\n",
        "Latitude;Longitude;value\n47.25;8.5;1\n-46.5;-6.75;2\n",
    ],
)
def test_places_in_text(text, read):
    assert places(read(text)) == PLACES


def test_layer_keeps_its_own_crs_unless_told(layer, read, said):
    path = layer([mapping(Point(500_000, 5_200_000))], crs="EPSG:32632")
    assert read(path).crs.epsg == 32632 and not said.warnings
    assert read(path, crs="EPSG:32633").crs.epsg == 32633 and "zone 32N" in said.warnings
    assert read(path, crs="none").crs is None


def test_crs_chooses_between_degrees_and_eastings(read):
    text = "lon,lat,x,y,value\n9,47,500000,5205000,1\n"
    assert places(read(text)) == [(9, 47)]
    assert places(read(text, crs="EPSG:32632")) == [(500_000, 5_205_000)]


def test_x_and_y_are_not_taken_for_degrees(read):
    assert read("x,y,value\n9,47,1\n").crs is None


def test_swapped_degrees(read, refusal):
    text = "lon,lat,value\n35,139,1\n36,140,2\n"
    assert "look swapped" in refusal(text)
    assert places(read(text, x="lat", y="lon")) == [(139, 35), (140, 36)]


def test_swap_that_only_the_domain_reveals():
    def in_kenya(x, y):
        return (abs(x - 38) < 4) & (abs(y) < 5)

    lon, lat = np.array([36.0, 39]), np.array([-1.0, 2])
    assert swap_hint(lon, lat, in_kenya) is None
    assert "look swapped: 100%" in swap_hint(lat, lon, in_kenya)


def test_metres_are_not_taken_for_degrees(refusal):
    assert "are not degrees" in refusal("lon,lat,value\n500000,5205000,1\n")


def test_zero_zero_is_a_place_only_among_its_neighbours(read):
    assert read(CLEAN + "C,0,0,2020-01-05,3\n").dropped == {"the place 0, 0": 1}
    assert not read("lon,lat,value\n0,0,1\n1,0,2\n").dropped


def test_copied_row_counts_once(read):
    text = CLEAN + "A,8,47,2020-01-05,1\n"
    assert read(text).value.tolist() == [1, 2]
    assert read(text).dropped == {"a copy of an earlier row": 1}
    assert read(text, as_is=True).value.tolist() == [1, 2, 1]


def test_second_reading_is_kept_with_a_warning(read, said):
    assert read(CLEAN + "A,8,47,2020-01-05,3\n").value.tolist() == [1, 2, 3]
    assert "place and time of an earlier one: 1" in said.warnings


def test_stations_may_share_a_place(read, said):
    assert read(CLEAN + "C,8,47,2020-01-05,1\n").station.tolist() == ["A", "B", "C"]
    assert not said.warnings


def test_station_at_two_places_is_named(read, said):
    assert len(read(CLEAN + "A ,8.1,47,2020-01-06,1\n").value) == 3
    assert "more than one place: 'A'" in said.warnings


def test_one_of_several_layers_must_be_chosen(layer, read, refusal):
    layer([mapping(Point(1, 2))], layer="old")
    path = layer([mapping(Point(3, 4))], layer="new")
    assert "|layername=" in refusal(path)
    assert places(read(path.with_name("data.gpkg|layername=new"))) == [(3, 4)]


def test_a_layer_of_polygons_is_read_as_polygons(layer, gis):
    path = layer([mapping(box(0, 0, 1, 1)), None])
    areas = read_data(path, ReadOptions(), gis)
    assert ([p.area for p in areas.polygons], areas.dropped) == ([1], {"no place": 1})
    assert (areas.t.tolist(), areas.t_end, areas.value.tolist()) == ([18266], None, [0.5])


def test_areas_with_periods(gis):
    columns = {"start": ["2020-01-05"], "end": ["2020-02-17"], "waste": [3]}
    areas = read_data(Features("towns", [box(0, 0, 1, 1)], columns, None), ReadOptions(), gis)
    np.testing.assert_array_equal([areas.t, areas.t_end, areas.value], [[18266], [18309], [3]])


def test_features_from_objects(gis):
    assert read_features(box(0, 0, 2, 1), gis).geometries[0].area == 2
    with pytest.raises(InputError, match="A dict cannot be read"):
        read_features({}, gis)


def test_only_evident_columns_are_guessed():
    columns = {"Site": ["A"], "Date": ["2020-01-05"], "no2": [1.0], "o3": [2.0]}
    guess = guess_columns(Features("layer", [Point(1, 2)], columns, None))
    assert guess == ColumnNames(time=("Date",), station="Site")


def test_degrees_are_not_read_as_metres(read, refusal):
    assert "Leave --crs out" in refusal(CLEAN, crs="EPSG:32632")
    assert places(read("lon,lat,value\n5e5,52e5,1\n", crs="EPSG:32632")) == [(5e5, 52e5)]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"x": "lat", "y": "lat"}, "both name 'lat'"),
        ({"value": "value", "time": "value"}, "both the value and the time"),
        ({"value": "station"}, "holds no numbers"),
        ({"weights": "station"}, "holds no numbers"),
    ],
)
def test_a_column_in_the_wrong_role_is_refused(refusal, options, words):
    assert words in refusal(CLEAN, **options)
