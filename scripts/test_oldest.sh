#!/usr/bin/env bash
# The engine's tests on the oldest libraries that the plugin accepts.
# Usage: test_oldest.sh PYTHON_3.9 [options of pytest]
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
cd "$root"

"$1" -m venv "$scratch/venv"
"$scratch/venv/bin/pip" install -q --only-binary :all: \
    numpy==1.20.1 scipy==1.5.4 shapely==1.7.1 matplotlib==3.3.4 \
    'rasterio<1.4' 'fiona<1.10' 'netCDF4<1.7' pyproj tqdm pytest hypothesis openpyxl
ln -s "$root" "$scratch/shorefield"
OPENBLAS_NUM_THREADS=1 PYTHONPATH=$scratch \
    "$scratch/venv/bin/python" -m pytest -q -p no:cacheprovider tests/engine "${@:2}"
