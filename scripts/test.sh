#!/usr/bin/env bash
# Installs what the tests need, and runs them in three environments. Options go to pytest.
#
#   newest   the engine, with the newest libraries from pip
#   debian   the engine and the plugin, with the system's QGIS and its older libraries
#   conda    the plugin in the long-term release of QGIS, where micromamba can install it
#
# With REQUIRE_QGIS=1, it is a failure if Debian's QGIS cannot be installed.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
cd "$root"
export OPENBLAS_NUM_THREADS=1 PIP_DISABLE_PIP_VERSION_CHECK=1

long_term=3.44
conda=$root/.venv-conda
debian=(
    qgis python3-qgis qgis-providers xvfb xauth fonts-dejavu-core libopenblas0-pthread git
    python3-{venv,scipy,shapely,matplotlib,fiona,rasterio,netcdf4,pyproj,tqdm,pytest,hypothesis,openpyxl}
    proj-bin # in a virtual environment, Debian's pyproj finds its data only beside this program
)
options=("$@")

# The two installers print the reason if they cannot.
install_debian() {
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

install_conda() {
    compgen -G "$conda/conda-meta/qgis-$long_term.*" > /dev/null && return
    command -v micromamba > /dev/null || { echo "micromamba is not installed"; return 1; }
    rm -rf "$conda"
    timeout 480 micromamba create -q -y --no-pyc -p "$conda" --override-channels -c conda-forge \
        "qgis=$long_term" scipy shapely matplotlib-base tqdm pytest hypothesis >&2 ||
        { rm -rf "$conda"; echo "micromamba could not install it on $(uname -m)"; return 1; }
}

# run_tests NAME PYTHON PATH...
run_tests() {
    local display=()
    [[ $1 == plugin-* ]] && command -v xvfb-run > /dev/null && display=(xvfb-run -a)
    "${display[@]}" "$2" -m pytest -q -p no:cacheprovider --basetemp "$scratch/$1" \
        "${options[@]}" "${@:3}"
}

newest() {
    python3 -m venv .venv
    .venv/bin/pip install -q --no-compile -e '.[test,lint,dask]'
    run_tests newest .venv/bin/python
}

debian() {
    local reason status=0
    reason=$(install_debian) || status=1
    touch "$scratch/apt-done"
    if [ $status != 0 ]; then
        echo "Skipped Debian's QGIS: $reason."
        [ -z "${REQUIRE_QGIS:-}" ]
        return
    fi
    /usr/bin/python3 -m venv --system-site-packages .venv-qgis
    .venv-qgis/bin/pip install -q --no-deps scikit-fem
    export PYTHONPATH=$scratch PATH=/usr/bin:/bin
    EXPECTED_QGIS=$(dpkg-query -W -f '${Version}' qgis | sed -E 's/^([0-9]+:)?([0-9]+\.[0-9]+).*/\2/')
    export EXPECTED_QGIS
    /usr/bin/python3 -c 'import qgis.core' # or the plugin's tests would all be skipped
    run_tests engine .venv-qgis/bin/python tests/engine > "$scratch/engine.log" 2>&1 &
    echo "The plugin in QGIS $EXPECTED_QGIS:"
    run_tests plugin-debian .venv-qgis/bin/python tests/plugin tests/ui || status=1
    wait $! || status=1
    echo "The engine:"
    cat "$scratch/engine.log"
    return $status
}

conda() {
    local reason script
    reason=$(install_conda) || { echo "Skipped QGIS $long_term: $reason."; return; }
    until [ -e "$scratch/apt-done" ]; do sleep 2; done # which brings xvfb and the fonts
    export CONDA_PREFIX=$conda PATH=$conda/bin:$PATH PYTHONPATH=$scratch EXPECTED_QGIS=$long_term
    set +eu
    for script in "$conda"/etc/conda/activate.d/*.sh; do source "$script" > /dev/null; done
    set -eu
    command -v xvfb-run > /dev/null || export QT_QPA_PLATFORM=offscreen
    python -c 'import qgis.core'
    echo "The plugin in QGIS $long_term:"
    run_tests plugin-conda python tests/plugin tests/ui
}

scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
ln -s "$root" "$scratch/shorefield"
# Libraries that came without bytecode would be compiled again by every process.
unset PYTHONDONTWRITEBYTECODE
export PYTHONPYCACHEPREFIX=${PYTHONPYCACHEPREFIX:-$scratch/bytecode}

environments=(newest debian conda) jobs=() status=0
for name in "${environments[@]}"; do
    "$name" > "$scratch/$name.log" 2>&1 &
    jobs+=($!)
done
for index in "${!environments[@]}"; do
    outcome=ok
    wait "${jobs[index]}" || { outcome=FAILED; status=1; }
    echo "== ${environments[index]}: $outcome"
    cat "$scratch/${environments[index]}.log"
done
exit $status
