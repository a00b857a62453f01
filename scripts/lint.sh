#!/usr/bin/env bash
# ruff on all code, strict mypy on the source, and the plugin's calls against the stubs of QGIS and
# Qt 6, in the environment that test.sh made.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
tools=$root/.venv/bin
cd "$root"

"$tools/ruff" format --check .
"$tools/ruff" check .

# mypy takes the package's name from its folder.
link=$(mktemp -d)
trap 'rm -r "$link"' EXIT
ln -s "$root" "$link/shorefield"
cd "$link"
mypy=("$tools/mypy" --config-file "$root/pyproject.toml" --cache-dir "$root/.mypy_cache")
"${mypy[@]}" shorefield/{__init__.py,engine,plugin,ui}
# Scripts import their neighbours by their bare names.
for folder in scripts benchmarks benchmarks/speed benchmarks/speed/peers; do
    MYPYPATH=$root/$folder "${mypy[@]}" --explicit-package-bases "$root/$folder"/*.py
done
"$tools/python" "$root/scripts/check_qt6.py"
