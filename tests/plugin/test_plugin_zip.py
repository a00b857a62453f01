"""The ZIP in a clean profile, under qgis_process."""

import configparser
import csv
import os
import xml.etree.ElementTree as ET
import zipfile

import numpy as np
import pytest
from in_qgis import PROCESS, ROOT, CleanProfile, pixels, write_images
from qgis.core import Qgis

import shorefield


@pytest.fixture
def profile(tmp_path):
    return CleanProfile(tmp_path)


def test_the_library_and_the_program_are_of_the_version_that_the_run_claims(profile):
    assert Qgis.QGIS_VERSION.startswith(os.environ.get("EXPECTED_QGIS", ""))
    assert f"QGIS {Qgis.QGIS_VERSION}" in profile.start(PROCESS, "--version").stdout


def test_the_zip_is_fit_for_the_repository(profile):
    with zipfile.ZipFile(profile.zip) as archive:
        names = {name.removeprefix("shorefield/") for name in archive.namelist()}
        metadata = configparser.ConfigParser()
        metadata.read_string(archive.read("shorefield/metadata.txt").decode())
        for name in archive.namelist():
            archive.read(name).decode()  # no binaries
    resources = {file.text for file in ET.parse(ROOT / "resources.qrc").iter("file")}
    assert resources == {name for name in names if name.endswith(".svg")}
    assert {"LICENSE", "__init__.py", metadata["general"]["icon"]} <= names
    assert not any(name.startswith(("tests", ".")) for name in names)
    assert metadata["general"]["version"] == shorefield.__version__
    assert profile.zip.stat().st_size < 25e6


def test_it_runs_without_asking_for_the_headless_libraries(profile, tmp_path):
    images = write_images(tmp_path / "images.tif", range(6))
    done = profile.process("shorefield:smooth", RASTER=images, NODES=50, OUTPUT=tmp_path / "a.tif")
    assert done.returncode == 0, done.stderr
    assert not any(
        f"wanted {name}" in done.stderr for name in ("fiona", "rasterio", "pyproj", "tqdm")
    )
    assert np.isfinite(pixels(tmp_path / "a_filled.tif")).all()


def test_a_missing_library_gets_the_command_that_installs_it(profile):
    profile.remove("shapely")
    done = profile.process("shorefield:mesh")
    assert "apt install python3-shapely" in done.stderr
    assert "Traceback" not in done.stderr


def test_it_fills_the_clouds_over_lake_victoria(profile, shared, tmp_path):
    case = shared / "cases" / "victoria_clouds"
    inputs = {"RASTER": case / "train.tif", "DOMAIN": case / "domain.geojson"}
    done = profile.process("shorefield:smooth", **inputs, NODES=120, OUTPUT=tmp_path / "a.tif")
    assert done.returncode == 0, done.stderr
    queries = {"MODEL": tmp_path / "a_model.npz", "POINTS": case / "withheld.csv"}
    profile.process("shorefield:predict", **queries, OUTPUT=tmp_path / "a.csv")
    with (tmp_path / "a.csv").open() as file:
        errors = [float(row["estimate"]) - float(row["value"]) for row in csv.DictReader(file)]
    assert np.sqrt(np.mean(np.square(errors))) <= 0.37
