#!/usr/bin/env bash
# Installs what the tests need and runs them twice: with the newest libraries, and in QGIS on the
# system's Python with Debian's older ones. Options go to pytest.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
cd "$root"
export OPENBLAS_NUM_THREADS=1 PIP_DISABLE_PIP_VERSION_CHECK=1

debian=(
    qgis python3-qgis qgis-providers xvfb xauth fonts-dejavu-core libopenblas0-pthread git
    python3-{venv,scipy,shapely,matplotlib,fiona,rasterio,netcdf4,pyproj,tqdm,pytest,hypothesis,openpyxl}
    proj-bin # in a virtual environment, Debian's pyproj finds its data only beside this program
)

# Prints the reason if it cannot.
install_qgis() {
    local sudo=()
    command -v apt-get > /dev/null || { echo "this system has no apt-get"; return 1; }
    dpkg -s "${debian[@]}" > /dev/null 2>&1 && return
    if [ "$(id -u)" != 0 ]; then
        sudo=(sudo -n)
        sudo -n true 2> /dev/null || { echo "installing QGIS needs root"; return 1; }
    fi
    "${sudo[@]}" apt-get update -qq >&2
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${debian[@]}" > /dev/null ||
        { echo "apt-get could not install QGIS"; return 1; }
}

with_newest() {
    python3 -m venv .venv
    .venv/bin/pip install -q -e '.[test,lint,dask]'
    .venv/bin/python -m pytest -q -p no:cacheprovider "$@"
}

in_qgis() {
    local reason
    if ! reason=$(install_qgis); then
        echo "The QGIS tests were skipped: $reason."
        [ -z "${REQUIRE_QGIS:-}" ]
        return
    fi
    /usr/bin/python3 -m venv --system-site-packages .venv-qgis
    .venv-qgis/bin/pip install -q --no-deps scikit-fem
    /usr/bin/python3 -c 'import qgis.core'
    ln -s "$root" "$scratch/shorefield"
    export PYTHONPATH=$scratch
    local pytest=(.venv-qgis/bin/python -m pytest -q -p no:cacheprovider "$@") status=0
    "${pytest[@]}" --basetemp "$scratch/engine" tests/engine > "$scratch/engine.log" 2>&1 &
    xvfb-run -a "${pytest[@]}" --basetemp "$scratch/qgis" tests/plugin tests/ui || status=1
    wait $! || status=1
    echo "The engine, with the system's libraries:"
    cat "$scratch/engine.log"
    return $status
}

scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT

with_newest --basetemp "$scratch/newest" "$@" > "$scratch/newest.log" 2>&1 &
newest=$!
echo "In QGIS:"
in_qgis "$@" &
status=0
wait $! || status=1
wait $newest || status=1
echo "With the newest libraries:"
cat "$scratch/newest.log"
exit $status
