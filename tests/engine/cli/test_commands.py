import re
import signal
import subprocess
import sys
from pathlib import Path

import fiona
import pytest
from made_up import UTM, gauges, read_csv, write_csv, write_shapes
from shapely.geometry import box, shape

from shorefield.engine.cli.main import main
from shorefield.engine.options import declared_options, flag
from shorefield.engine.pipeline.methods import METHODS
from shorefield.engine.pipeline.validation import VALIDATE_OPTIONS


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_csv(tmp_path / "gauges.csv", gauges())


def test_smooth_and_then_predict(capsys):
    assert main(f"smooth gauges.csv --out o --crs {UTM} --nodes 60 --nodata -99,-1e9".split()) == 0
    assert "UTM zone 33N" in capsys.readouterr().out
    assert main(["predict", "o", "gauges.csv", "--out", "p.csv"]) == 0
    table = read_csv(Path("p.csv"))
    assert max(abs(float(a) - float(b)) for a, b in zip(table["value"], table["estimate"])) < 0.3


def test_mesh_covers_the_domain(tmp_path):
    write_shapes(tmp_path / "lake.geojson", box(0, 0, 1, 1))
    assert main(["mesh", "lake.geojson", "--out", "mesh.gpkg", "--nodes", "100"]) == 0
    with fiona.open("mesh.gpkg") as layer:
        assert sum(shape(feature["geometry"]).area for feature in layer) == pytest.approx(1e8)


def test_the_demo_beats_the_monthly_mean(capsys):
    assert main(["demo", "--out", "demo"]) == 0
    said = capsys.readouterr()
    own, mean = map(float, re.findall(r"([\d.]+) °C", said.out)[-2:])
    assert own < mean / 3
    assert said.err == ""


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        ("smooth gauges.csv", "required: --out"),
        ("smooth absent.csv --out o", "absent.csv"),
        ("smooth gauges.csv --out o --crs EPSG:0", "EPSG:0"),
        ("smooth gauges.csv --out o --crs none --value depth", "depth"),
        ("smooth gauges.csv --out gauges.csv --crs none", "Choose another --out"),
        ("predict . gauges.csv --out p.csv", "no model"),
        ("mesh gauges.csv --out mesh.shp", ".gpkg"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(capsys, line, message):
    assert main(line.split()) == 2
    (said,) = capsys.readouterr().err.splitlines()
    assert message in said


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_run_and_leaves_nothing(number):
    line = "-u -m shorefield.engine.cli smooth gauges.csv --out o --crs none --nodes 1000"
    with subprocess.Popen(
        [sys.executable, *line.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # background jobs ignore it
    ) as process:
        process.stdout.readline()
        process.send_signal(number)
        assert process.communicate()[1].startswith("shorefield: Stopped.")
    assert process.returncode == 1
    assert not Path("o").exists()


@pytest.mark.parametrize("command", [*METHODS, "validate", "predict", "mesh", "demo"])
def test_help(capsys, command):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: shorefield {command} " in capsys.readouterr().out


def test_the_manual_names_every_shared_option():
    manual = "".join(
        page.read_text("utf-8") for page in Path(__file__).parents[3].glob("docs/*.md")
    )
    names = declared_options([*METHODS["smooth"].options, *VALIDATE_OPTIONS])
    assert [name for name in names if not re.search(rf"{flag(name)}(?![\w-])", manual)] == []


def test_nothing_heavy_is_imported_before_it_is_needed():
    script = (
        "import sys, shorefield.engine.cli.main; print('numpy' in sys.modules);"
        "from shorefield.engine import smooth;"
        "print(sorted({'matplotlib', 'rasterio', 'fiona', 'pyproj', 'tqdm'} & set(sys.modules)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["False", "[]"]


def test_an_option_of_another_command_points_to_this_command_s_help(capsys):
    assert main(["sli", "gauges.csv", "--out", "o", "--transform", "log"]) == 2
    assert "--transform log. See `shorefield sli --help`" in capsys.readouterr().err
