import re

import numpy as np
import pytest
from numpy.testing import assert_allclose


def same(value, station, day):
    return value


@pytest.mark.parametrize(
    "other",
    [
        lambda v, s, d: 25 * v,
        lambda v, s, d: 0.6 * v,
        lambda v, s, d: 35 - v,
        lambda v, s, d: v + 273,
    ],
)
def test_quantities_are_told_apart_whatever_their_column_is_called(other, network, read, refusal):
    text = network("Grandeur", ('"Temperature, water"', same), ("Zinc", other))
    message = refusal(text)
    assert "'Grandeur' is 'Temperature, water', 'Zinc'" in message
    advised = re.search('--select "(.*?)"', message)[1]
    assert_allclose(read(text, select=advised).value, read(text, as_is=True).value[::2])


@pytest.mark.parametrize(
    ("header", "other"),
    [
        ("sample", same),
        ("bottle", lambda v, s, d: v + 0.5),
        ("sensor", lambda v, s, d: 1.3 * v),
        ("depth", lambda v, s, d: v - 9),
    ],
)
def test_replicates_twin_sensors_and_depths_are_not_refused(header, other, network, read, said):
    assert len(read(network(header, ("1", same), ("2", other))).value) == 120
    assert header == "sensor" or f"They differ in '{header}': '1', '2'" in said.warnings


def test_two_stations_at_one_place_are_no_two_quantities(read):
    rows = [f"8,47,2020-01-0{d},{k * (10 + d)},{k}00" for d in range(1, 10) for k in (1, 3)]
    assert len(read("\n".join(["lon,lat,date,value,altitude", *rows])).value) == 18


@pytest.mark.parametrize(
    ("usual", "other", "factor"),
    [
        ("mg/L", "ug/l", 1e-3),
        ("µg/m³", "mg m-3", 1e3),
        ("mS/cm", "uS/cm", 1e-3),
        ("ug/L", "mg/m3", 1),
        ("hPa", "mbar", 1),
        ("ppb", "ppm", 1e3),
        ("mg/l as N", "ug/l as N", 1e-3),
    ],
)
def test_units_that_differ_by_a_prefix_are_converted(usual, other, factor, read, said):
    points = read(f"lon,lat,value,u\n1,2,3,{usual}\n1,3,4,{usual}\n1,4,5,{other}\n")
    assert_allclose(points.value, [3, 4, 5 * factor])
    assert points.units == usual
    assert (f"'u' is '{other}'" in said.notes) == (factor != 1)


@pytest.mark.parametrize(
    "units", [("deg C", "deg F"), ("ppb", "ug/m3"), ("mg/l as N", "mg/l as NO3")]
)
def test_other_units_are_refused(units, refusal):
    assert f"'{units[0]}', '{units[1]}'" in refusal(
        "lon,lat,value,unit\n1,2,3,{}\n1,3,4,{}\n".format(*units)
    )


def test_the_unit_of_a_depth_is_not_that_of_the_value(read):
    points = read("lon,lat,DepthUnit,value,ResultUnit\n1,2,m,3,NTU\n1,3,cm,4,NTU\n")
    assert (points.value.tolist(), points.units) == ([3, 4], "NTU")


def test_a_flag_is_pointed_out_until_it_is_used(read, said):
    text = "lon,lat,value,QC_Day,air quality index\n1,2,3,0,5\n1,3,4,65,6\n1,4,5,2,7\n"
    assert read(text, select="QC_Day&3<=1").value.tolist() == [3, 4]
    assert not said.warnings
    read(text)
    assert said.warnings.count("looks like a quality flag") == 1
    assert '--select "QC_Day=' in said.warnings


@pytest.mark.parametrize(
    ("name", "values", "warned"),
    [
        ("WDIR", np.linspace(10, 350, 20), True),
        ("angle", np.linspace(-30, 30, 20) % 360, True),
        ("pm10", np.linspace(0, 360, 20), False),
        ("direct_radiation", np.linspace(0, 300, 20), False),
    ],
)
def test_directions_get_a_warning(name, values, warned, read, said):
    read("\n".join([f"lon,lat,{name}", *(f"{i},47,{v}" for i, v in enumerate(values))]))
    assert ("looks like a direction" in said.warnings) == warned
