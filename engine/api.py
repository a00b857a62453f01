"""One Python call for each command. Its keywords are made from the command's options."""

from __future__ import annotations

import inspect
import os
import shutil
import tempfile
import textwrap
import weakref
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, Union

from .arrays import Floats
from .io.headless_gis import HeadlessGis
from .io.writing.archive import read_archive
from .io.writing.staging import Destination
from .methods.fit import Fit
from .methods.fpca import FpcaFit
from .methods.quantile import QuantileFit
from .methods.sli import SLIFit
from .methods.smoothing import SmoothFit
from .options import Option, checking_keywords, declared_options
from .pipeline.methods import METHODS
from .pipeline.options import Source
from .pipeline.outputs import Result
from .pipeline.prediction import PREDICT_OPTIONS, run_prediction
from .pipeline.result import Run
from .pipeline.run import run
from .pipeline.summaries import SUMMARIZE_OPTIONS, run_summary
from .pipeline.validation import VALIDATE_OPTIONS, run_validation

Folder = Union[str, "os.PathLike[str]"]
Function = TypeVar("Function", bound=Callable[..., Any])

_FITS: dict[str, type[Fit]] = {f.method: f for f in (SmoothFit, QuantileFit, FpcaFit, SLIFit)}
_ARGUMENTS = {
    "data": "A table, a layer, a raster, a NetCDF file or a folder; or a DataFrame, a GeoDataFrame "
    "or an xarray object.",
    "out": "The folder for the files. By default they go into a temporary one, which lasts as "
    "long as the result.",
    "domain": "The polygons to map, such as a lake: a file or a GeoDataFrame. By default, the area "
    "around the data.",
}
_TYPES = {
    "text": "str",
    "column": "str",
    "crs": "str | int",
    "integer": "int",
    "number": "float",
    "length": "float | str",
    "flag": "bool",
    "texts": "str | Sequence[str | float]",
    "columns": "str | Sequence[str]",
    "numbers": "float | Sequence[float]",
    "rasters": "Folder | Sequence[Folder]",
    "number|raster": "float | Folder",
}


def with_options(
    groups: Iterable[type[Any]], arguments: Mapping[str, str] = _ARGUMENTS
) -> Callable[[Function], Function]:
    """Spell out a function's `**options` in its signature and its docstring.

    `arguments` describes its own parameters. scripts/write_stubs.py repeats the result for editors.
    """
    declared = declared_options(groups)

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        keyword = partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
        added = [keyword(n, default=d, annotation=_type(o, d)) for n, (d, o) in declared.items()]
        function.__dict__["__signature__"] = signature.replace(parameters=[*own, *added])
        texts = {**arguments, **{name: option.help for name, (_, option) in declared.items()}}
        fill = partial(
            textwrap.fill,
            width=88,
            break_on_hyphens=False,
            initial_indent="    ",
            subsequent_indent="    ",
        )
        lines = [line for p in (*own, *added) for line in (p.name, fill(texts[p.name]))]
        opener, _, rest = inspect.cleandoc(function.__doc__ or "").partition("\n\n")
        function.__doc__ = "\n".join([opener, "", "Parameters", "----------", *lines, "", rest])
        return checking_keywords(function)

    return decorate


def _type(option: Option, default: Any) -> str:
    kind = f"Literal{list(option.choices)}" if option.choices else _TYPES.get(option.kind, "Any")
    return f"{kind} | None" if default is None and kind != "Any" else kind


@with_options(METHODS["smooth"].options)
def smooth(
    data: Source, out: Folder | None = None, *, domain: Source = None, **options: Any
) -> Run:
    """Fill the gaps: a map of the estimate and of its standard error for every date."""
    return _run(partial(run, METHODS["smooth"]), data, out, domain, options)


@with_options(METHODS["quantile"].options)
def quantile(
    data: Source, out: Folder | None = None, *, domain: Source = None, **options: Any
) -> Run:
    """Map quantiles at `levels`, and the chance of passing a `threshold`."""
    return _run(partial(run, METHODS["quantile"]), data, out, domain, options)


@with_options(METHODS["fpca"].options)
def fpca(data: Source, out: Folder | None = None, *, domain: Source = None, **options: Any) -> Run:
    """Find the patterns by which years or other units differ from their mean."""
    return _run(partial(run, METHODS["fpca"]), data, out, domain, options)


@with_options(METHODS["sli"].options)
def sli(data: Source, out: Folder | None = None, *, domain: Source = None, **options: Any) -> Run:
    """Interpolate large or scattered data by local interactions."""
    return _run(partial(run, METHODS["sli"]), data, out, domain, options)


@with_options(VALIDATE_OPTIONS)
def validate(
    data: Source, out: Folder | None = None, *, domain: Source = None, **options: Any
) -> Run:
    """Rank the methods and simple baselines on withheld values: see `table("validation")`."""
    return _run(run_validation, data, out, domain, options)


@with_options(
    PREDICT_OPTIONS,
    {
        "model": "An earlier run: its result, its folder or its model.npz.",
        "points": "A table or a layer of places and times.",
        "out": "A CSV file for the rows with the new columns appended.",
    },
)
def predict(
    model: Folder | Run, points: Source, out: Folder | None = None, **options: Any
) -> dict[str, Floats]:
    """The columns of a model at every row of `points`, as arrays; NaN where it has no value."""
    path = model["model.npz"] if isinstance(model, Result) else Path(model)
    return run_prediction(path, points, None if out is None else Path(out), options, HeadlessGis())


@with_options(
    SUMMARIZE_OPTIONS,
    {
        "model": "An earlier run of `smooth`: its result, its folder or its model.npz.",
        "out": _ARGUMENTS["out"],
    },
)
def summarize(model: Folder | Run, out: Folder | None = None, **options: Any) -> Run:
    """Means by period, a trend, and the time and area above a limit: see `table("regions")`."""
    path = model["model.npz"] if isinstance(model, Result) else Path(model)
    return _run(lambda source, _, *rest: run_summary(source, *rest), path, out, None, options)


def load(path: Folder) -> Any:
    """Open what was saved earlier.

    Parameters
    ----------
    path
        The folder of a run, its main raster or its model.npz, which give a `Run`; or a file
        that a fit's `save` has written, which gives that fit.
    """
    path = Path(path).expanduser()
    if path.is_file() and path.suffix.lower() not in (".tif", ".tiff", ".json", ".csv"):
        estimator = read_archive(path)[0].get("estimator")
        if estimator in _FITS:
            return _FITS[estimator].load(path)
    return Run.load(path)


def _run(
    command: Callable[..., Result],
    data: Source,
    out: Folder | None,
    domain: Source,
    options: Mapping[str, Any],
) -> Run:
    if out is not None:
        written = command(data, domain, Destination(Path(out)), options, HeadlessGis())
        return Run(written.files, written.clock, written.summary)
    folder = tempfile.mkdtemp(prefix="shorefield-")
    try:
        result = _run(command, data, folder, domain, options)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    return result
