"""The public surface, as lists of facts. None that a release has had may go.

After a release, `python tests/surface.py` in the Python of QGIS records it in surface.json.
"""

import argparse
import inspect
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
from made_up import UTM, gauges, read_csv, truth, write_csv, write_shapes, write_tif
from shapely.geometry import box

from shorefield import engine
from shorefield.engine.cli.commands import build_parser

RECORD = Path(__file__).with_suffix(".json")
METHODS = "smooth", "quantile", "fpca", "sli"
DOCUMENTED = (
    *("predict", "summary", "beta", "edf", "sigma2", "region_means", "exceedance", "std_error"),
    *("levels", "names", "scores", "explained", "mean", "components"),
    *("precision", "predict_jointly"),
)


def lost(part, facts):
    """The recorded facts of one part of the surface that are no longer true."""
    recorded = json.loads(RECORD.read_text(encoding="utf-8"))[part]
    return [
        f"{subject}: {fact}"
        for subject, line in recorded.items()
        for fact in line.split()
        if fact not in facts.get(subject, ()) and not _still_enough(fact, facts.get(subject, ()))
    ]


def _still_enough(fact, facts):
    """A call may come to need fewer arguments, but no others."""
    needs = [set(f.split(":")[1:]) for f in (fact, *facts) if f.startswith("needs")]
    return fact.startswith("needs") and len(needs) == 2 and needs[1] <= needs[0]


def _arguments(function):
    """Keywords by name, and positions as `0=data`."""
    given = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    named = [p for p in given if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    return [
        ":".join(["needs", *(p.name for p in named if p.default is p.empty)]),
        *(p.name for p in named),
        *(f"{k}={p.name}" for k, p in enumerate(named) if p.kind == p.POSITIONAL_OR_KEYWORD),
    ]


def _members(name, cls):
    public = [member for member in dir(cls) if not member.startswith("_")]
    methods = {m: getattr(cls, m) for m in public if inspect.isroutine(getattr(cls, m))}
    own = {m: f for m, f in methods.items() if inspect.isfunction(f) or inspect.ismethod(f)}
    fields = list(getattr(cls, "__dataclass_fields__", ()))
    return {name: public + fields, **{f"{name}.{m}()": _arguments(f) for m, f in own.items()}}


def _keywords(function):
    """Those that it lists when it refuses an unknown one."""
    try:
        function("data", "out", qqqqqq=1)
    except engine.InputError as error:
        return str(error).partition("Use: ")[2].rstrip(".").split(", ")


def names():
    facts = {"engine": list(engine.__all__)}
    for name in engine.__all__:
        member = getattr(engine, name)
        if inspect.isfunction(member):
            facts[f"{name}()"] = _arguments(member)
        elif issubclass(member, BaseException):
            facts[name] = [base.__name__ for base in member.__mro__]
        else:
            facts |= {f"{name}()": _arguments(member), **_members(name, member)}
    return facts


def commands():
    [choices] = [
        a.choices for a in build_parser()._actions if type(a) is argparse._SubParsersAction
    ]
    facts = {}
    for name, command in choices.items():
        places = [a.metavar for a in command._actions if not a.option_strings]
        flags = {flag: a for a in command._actions for flag in a.option_strings}
        facts[name] = [
            ":".join(["needs", *(flag for flag, a in flags.items() if a.required)]),
            *(f"{k}={place}" for k, place in enumerate(places)),
            *flags,
            *(
                f"{flag}={choice}"
                for flag, a in flags.items()
                if (a.metavar or "").islower()
                for choice in a.metavar.split("|")
            ),
        ]
    return facts


def _keys(value, path=""):
    if isinstance(value, list):
        return [key for item in value for key in _keys(item, path)]
    if not isinstance(value, dict) or path in ("options.", "data.dropped."):
        return []
    named = {path + key.replace(" ", "_"): item for key, item in value.items()}
    return [key for name, item in named.items() for key in (name, *_keys(item, f"{name}."))]


def runs(folder):
    """The keywords of the one-call functions, and what small runs of them write."""
    columns = gauges(stations=12, days=8)
    columns["wind"] = np.random.default_rng(1).random(len(columns["x"]))
    table = write_csv(folder / "gauges.csv", columns)
    day, v, u = np.indices((4, 8, 8))
    clouds = np.random.default_rng(2).random(day.shape) < 0.2
    bands = np.where(clouds, np.nan, truth(u / 8, v / 8, day) + 0.1 * np.sin(u * v + day))
    raster = write_tif(folder / "images.tif", bands, [f"2020-01-0{k}" for k in range(1, 5)])
    regions = write_shapes(folder / "regions.geojson", box(0.2, 0.2, 0.6, 0.6))
    points = {"data": table, "crs": UTM, "fitted": True}
    calls = {
        "smooth": (engine.smooth, {**points, "covariates": "wind", "regions": regions}),
        "smooth of rasters": (engine.smooth, {"data": raster}),
        "quantile": (engine.quantile, {**points, "covariates": "wind", "threshold": 11}),
        "fpca": (engine.fpca, {**points, "components": 1}),
        "sli": (engine.sli, {**points, "covariates": "wind"}),
        "validate": (engine.validate, {"data": table, "crs": UTM, "folds": 1}),
    }
    facts = {}
    for name, (function, keywords) in calls.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", engine.ShorefieldWarning)
            result = function(out=folder / name, nodes=30, **keywords)
        files = [file.name for file in result.files if result[file.name].is_file()]
        facts[f"{function.__name__}()"] = _keywords(function)
        facts[f"{name}, files"] = files
        facts[f"{name}, summary"] = _keys(json.loads(result["summary.json"].read_text("utf-8")))
        facts |= {f"{name}, {f}": list(read_csv(result[f])) for f in files if f.endswith(".csv")}
        if name in METHODS:
            facts[f"{name}, predict"] = list(engine.predict(folder / name, table))
    facts["predict()"] = _keywords(lambda _, __, **k: engine.predict(folder / "sli", table, **k))
    facts["result"] = [name for name in dir(result) if not name.startswith("_")]
    facts["result.files"] = [name for name in dir(result.files[0]) if not name.startswith("_")]
    return facts


def fits():
    """What the estimators' fits offer. Their other attributes are the engine's own."""
    table = gauges(stations=12, days=8)
    x, y = ((table[axis] - table[axis].min()) / 1e4 for axis in "xy")
    data = engine.Observations(x, y, table["time"].astype("M8[D]").astype(float), table["value"])
    mesh = engine.Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]])
    fitted = {
        "Smoother": engine.Smoother(mesh).fit(data),
        "QuantileRegression": engine.QuantileRegression(mesh, [0.5]).fit(data),
        "FunctionalPCA": engine.FunctionalPCA(mesh, components=1).fit(data, "date"),
        "SLI": engine.SLI().fit(data),
    }
    facts = {}
    for name, fit in fitted.items():
        members = {member: getattr(fit, member) for member in DOCUMENTED if hasattr(fit, member)}
        facts[name] = list(members)
        facts |= {f"{name}.{m}()": _arguments(f) for m, f in members.items() if callable(f)}
    return facts


def algorithms(provider):
    """Processing models store the number of a choice, so choices keep their order."""
    facts = {}
    for algorithm in provider.algorithms():
        given = {p.name(): p for p in algorithm.parameterDefinitions()}
        needed = [n for n, p in given.items() if not p.checkValueIsAcceptable(None)]
        facts[algorithm.name()] = [
            ":".join(["needs", *needed]),
            *given,
            *(
                f"{name}[{k}]={choice}"
                for name, p in given.items()
                if p.type() == "enum"
                for k, choice in enumerate(p.options())
            ),
        ]
        facts[f"{algorithm.name()}, outputs"] = [o.name() for o in algorithm.outputDefinitions()]
    return facts


def record():
    import in_qgis  # noqa: F401

    from shorefield.plugin.provider import Provider

    provider = Provider()
    provider.refreshAlgorithms()
    with tempfile.TemporaryDirectory() as folder:
        parts = {"names": names(), "commands": commands(), "runs": runs(Path(folder))}
    parts |= {"fits": fits(), "algorithms": algorithms(provider)}
    lines = {
        part: {subject: " ".join(dict.fromkeys(facts)) for subject, facts in subjects.items()}
        for part, subjects in parts.items()
    }
    RECORD.write_text(json.dumps(lines, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    record()
