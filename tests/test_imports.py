"""Imports run one way. Those inside functions and under TYPE_CHECKING count too."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

# Each may import only from itself and from those before it.
LAYERS = [
    *("engine.arrays", "engine.errors", "engine.feedback", "engine.options", "engine.parallel"),
    "engine.geometry",
    *("engine.places", "engine.observations", "engine.areal"),
    *("engine.solve", "engine.fem", "engine.selection", "engine.field"),
    *("engine.io", "engine.methods", "engine.pipeline", "engine.api", "engine.cli", "plugin", "ui"),
]


def modules():
    paths = [path for top in ("engine", "plugin", "ui") for path in (ROOT / top).rglob("*.py")]
    named = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in paths}
    return {name.removesuffix(".__init__"): path for name, path in named.items()}


def imported(path):
    """Dotted names: those of the project without `shorefield.`, others with a leading dot."""
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (f".{alias.name}" for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else [""]
            for alias in node.names:
                yield ".".join([*base, *filter(None, [node.module]), alias.name])


def graph():
    known = modules()
    return {
        name: {t if t in known else t.rpartition(".")[0] for t in imported(path)} & known.keys()
        for name, path in known.items()
    }


def layer(module):
    [rank] = [k for k, name in enumerate(LAYERS) if f"{module}.".startswith(f"{name}.")]
    return rank


def test_no_modules_import_one_another_in_a_ring():
    imports = graph()
    assert "engine.pipeline.run" in imports["engine.api"] | imports["engine.cli.commands"]
    TopologicalSorter(imports).prepare()  # its error names the ring


def test_no_layer_imports_from_a_later_one():
    imports = graph()
    del imports["engine"]  # which only lists the public names
    upward = [
        (module, target)
        for module, targets in imports.items()
        for target in targets - {"engine"}
        if layer(target) > layer(module)
    ]
    assert upward == []


def test_the_engine_imports_neither_qgis_nor_itself_by_name():
    """Inside QGIS the package has the name of whatever folder it was installed in."""
    tops = {
        name.split(".")[1]
        for module, path in modules().items()
        for name in imported(path)
        if module.startswith("engine") and name.startswith(".")
    }
    assert "numpy" in tops
    assert not tops & {"qgis", "PyQt5", "PyQt6", "processing", "shorefield"}
