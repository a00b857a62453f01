import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shorefield.engine.io.reading.fill_values import find_fill_values

RNG = np.random.default_rng(0)
DAYS = ["2020-01-01", "2020-01-02", "2020-01-03"]


def with_code(values, *codes):
    return np.concatenate([values, np.repeat(codes, 12)])


@pytest.mark.parametrize(
    ("values", "step", "codes"),
    [
        (RNG.uniform(245, 325, 200).round(2), None, [0]),
        (RNG.exponential(0.5, 200).round(2), None, [99.99]),
        (RNG.exponential(6, 200).round(1), None, [-9]),
        (RNG.normal(290, 3, 200).round(1), None, [0, 888.8]),
        (RNG.integers(-2000, 10_000, 3000), 1, [-3000]),
        (RNG.integers(400, 3000, 3000), 1, [0]),
        (RNG.integers(0, 70, 3000), 1, [250, 253, 254]),
    ],
)
def test_a_repeated_value_far_from_the_rest_is_found(values, step, codes):
    assert find_fill_values(with_code(values, *codes), step) == codes


INNOCENT = {
    "rain": lambda rng, n: np.where(rng.random(n) < 0.7, 0, rng.gamma(0.8, 8, n).round(1)),
    "showers": lambda rng, n: np.where(rng.random(n) < 0.5, 0, rng.uniform(5, 20, n).round(1)),
    "saturated": lambda rng, n: np.minimum(rng.normal(90, 12, n).round(), 100),
    "fog": lambda rng, n: np.where(rng.random(n) < 0.2, 100, rng.uniform(60, 78, n).round()),
    "half a limit": lambda rng, n: np.where((v := rng.lognormal(0, 1, n)) < 1, 0.5, v.round(2)),
    "ice": lambda rng, n: np.where((v := rng.uniform(-50, 150, n)) < 15, 0, v.clip(0, 100).round()),
    "freezing sea": lambda rng, n: np.maximum(rng.normal(1, 3, n), -1.8).round(1),
    "whole degrees": lambda rng, n: rng.normal(4, 3, n).round(),
    "counts": lambda rng, n: rng.negative_binomial(0.3, 0.02, n) * 1.0,
    "present or not": lambda rng, n: rng.integers(0, 2, n) * 1.0,
}


@pytest.mark.parametrize("kind", INNOCENT)
def test_real_zeros_and_saturation_are_no_fill_values(kind):
    rng = np.random.default_rng(1)
    for size in [60, 300, 3000] * 10:
        values = INNOCENT[kind](rng, size)
        assert find_fill_values(values) == find_fill_values(values, 0.1) == []


def test_rain_that_is_packed_and_cut_off_at_a_trace_is_no_fill_value():
    hundredths = np.round(100 + np.random.default_rng(2).exponential(200, 3000))
    assert find_fill_values(with_code(hundredths, 0), 1) == []


def test_a_table_with_clouds_at_zero_kelvin_is_refused_until_told(network, read, refusal):
    text = network("note", ("", lambda v, s, d: (v + 273) * (d % 4 > 0)))
    assert "--nodata=0;" in refusal(text)
    assert read(text, nodata=0).value.min() > 280
    assert read(text, nodata="none").value.min() == 0


def test_a_packed_raster_is_told_the_code_that_it_stores(tif, read, refusal, cube):
    stored = RNG.integers(-1500, 9000, (3, 20, 20)).astype(np.int16)
    stored[0, :3] = -3000
    path = tif("ndvi.tif", stored, descriptions=DAYS, scales=[1e-4] * 3)
    assert "--nodata=-3000;" in refusal(path)
    assert_array_equal(np.isnan(cube(read(path, nodata=-3000))), stored == -3000)


def test_a_frame_of_nothing_but_fill_is_found_by_the_others(tif, refusal):
    stored = RNG.integers(14_000, 15_000, (3, 8, 8)).astype(np.uint16)
    stored[0] = 0
    assert "--nodata=0;" in refusal(tif("lst.tif", stored, descriptions=DAYS))


def test_a_dry_day_and_one_even_shower_are_borne_out_by_the_series(tif, read, cube):
    rain = np.zeros((3, 10, 10), np.float32)
    rain[1, :4], rain[2] = RNG.uniform(10, 12, (4, 10)), RNG.gamma(0.5, 6, (10, 10))
    assert_array_equal(cube(read(tif("rain.tif", rain, descriptions=DAYS))), rain)


@pytest.mark.parametrize("band", [0, 1])
def test_the_valid_range_of_a_packed_raster_counts_in_stored_values(band, tif, read):
    path = tif(
        "lai.tif", np.uint8([[15, 254, 250]]), scales=[0.1], tags={band: {"valid_range": "0, 100"}}
    )
    assert_allclose(read(path).read(0), [[1.5, np.nan, np.nan]])


@pytest.mark.parametrize("limits", [np.int16([-200, 4000]), np.float32([-2, 40])])
@pytest.mark.parametrize("opened", [None, {}, {"mask_and_scale": False}])
def test_the_valid_range_holds_in_netcdf_and_xarray(limits, opened, nc, read):
    tags = {"scale_factor": 0.01, "valid_range": limits}
    axes = {"lat": ("lat", [47.0], {}), "lon": ("lon", [8.0, 9, 10], {})}
    source = nc({**axes, "sst": ("lat lon", np.int16([[4000, 4001, -300]]), tags)})
    if opened is not None:
        source = pytest.importorskip("xarray").load_dataset(source, **opened)
    assert_allclose(read(source).read(0), [[40, np.nan, np.nan]])
