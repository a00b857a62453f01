"""The subcommands. Each hands its arguments to the pipeline."""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from ... import __version__
from ..errors import InputError
from ..feedback import note
from ..io.headless_gis import HeadlessGis
from ..io.writing.staging import Destination
from ..options import declared_options, flag
from ..pipeline.method import Method
from ..pipeline.methods import METHODS
from ..pipeline.outputs import Result
from ..pipeline.prediction import PREDICT_OPTIONS, run_prediction
from ..pipeline.region import MESH_OPTIONS, write_mesh
from ..pipeline.run import run
from ..pipeline.summaries import SUMMARIZE_HELP, SUMMARIZE_OPTIONS, SUMMARIZE_TITLE, run_summary
from ..pipeline.validation import VALIDATE_OPTIONS, VALIDATE_TITLE, run_validation
from .terminal import in_terminal, printable

_PLACEHOLDERS = {
    "texts": "A,B",
    "integer": "N",
    "numbers": "X,Y",
    "column": "NAME",
    "columns": "A,B",
    "rasters": "A.tif,B.tif",
    "lines": "FILE",
    "polygons": "FILE",
    "table": "FILE",
}
_ARGUMENTS = {
    "DATA": "A table, a point layer, a multi-band raster, a NetCDF file, or a folder or pattern "
    "of rasters or tables.",
    "DOMAIN": "A layer of polygons.",
    "DIR": "The folder of an earlier run, or its model.npz.",
    "POINTS": "A table or point layer of places and times.",
}


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, allow_abbrev=False)  # a new flag must break no script
        self._negative_number_matcher = re.compile(r"-\.?\d")  # as in --nodata -9999,-1e30

    def format_help(self) -> str:
        return printable(super().format_help(), sys.stdout.encoding)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def add_flags(parser: argparse.ArgumentParser, groups: Iterable[type[Any]]) -> None:
    further = parser.add_argument_group("further options")
    for name, (default, option) in declared_options(groups).items():
        text = option.help + (f" Default: {_typed(default)}." if default else "")
        add = (further if option.expert else parser).add_argument
        shared: dict[str, Any] = {"help": text.replace("%", "%%"), "default": None}
        if option.kind == "flag":
            add(flag(name), action="store_true", **shared)
        else:
            if option.kind == "texts":  # which may be given several times
                shared |= {"action": "extend", "type": lambda text: text.split(",")}
            placeholder = "|".join(option.choices) or _PLACEHOLDERS.get(option.kind)
            add(flag(name), metavar=placeholder or option.kind.upper(), **shared)


def _typed(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, tuple) else str(value)


def execute(arguments: Sequence[str] | None) -> None:
    known, unknown = build_parser().parse_known_args(arguments)
    given = vars(known)
    command = given.pop("parser")
    if unknown:  # argparse would point to the general help, which lists no options
        command.error(f"unrecognized arguments: {' '.join(unknown)}")
    with in_terminal():
        given.pop("action")(**given)


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="shorefield", description="Complete maps through time from measurements with gaps."
    )
    parser.add_argument("--version", action="version", version=f"shorefield {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(
        name: str,
        title: str,
        action: Callable[..., None],
        arguments: Sequence[str],
        out: str,
        groups: Iterable[type[Any]] = (),
        description: str | None = None,
    ) -> None:
        usage = " ".join(["%(prog)s", *arguments, "--out", out, "[options]"])
        command = commands.add_parser(
            name, help=title, description=description or f"{title}.", usage=usage
        )
        command.set_defaults(action=action, parser=command)
        for argument in arguments:
            command.add_argument(argument.lower(), metavar=argument, help=_ARGUMENTS[argument])
        command.add_argument("--out", required=True, type=Path, metavar=out, help="Where to write.")
        if "DATA" in arguments:
            text = "The polygons to map, such as a lake. By default, the area around the data."
            command.add_argument("--domain", metavar="FILE", help=text)
        add_flags(command, groups)

    for method in METHODS.values():
        action = partial(_fit, method)
        add(method.name, method.title, action, ["DATA"], "DIR", method.options, method.help)
    add("validate", VALIDATE_TITLE, _validate, ["DATA"], "DIR", VALIDATE_OPTIONS)
    add(
        "summarize", SUMMARIZE_TITLE, _summarize, ["DIR"], "DIR2", SUMMARIZE_OPTIONS, SUMMARIZE_HELP
    )
    title = "Append a model's values to a table of places and times"
    add("predict", title, _predict, ["DIR", "POINTS"], "FILE.csv", PREDICT_OPTIONS)
    add("mesh", "Make the mesh of a domain", _mesh, ["DOMAIN"], "FILE.gpkg", MESH_OPTIONS)
    add("demo", "Fill the clouds over a made-up lake", _demo, [], "DIR")
    return parser


def _fit(method: Method[Any], data: str, domain: str | None, out: Path, **options: Any) -> None:
    _list(run(method, data, domain, Destination(out), options, HeadlessGis()), out)


def _validate(data: str, domain: str | None, out: Path, **options: Any) -> None:
    _list(run_validation(data, domain, Destination(out), options, HeadlessGis()), out)


def _summarize(dir: str, out: Path, **options: Any) -> None:
    _list(run_summary(Path(dir), Destination(out), options, HeadlessGis()), out)


def _predict(dir: str, points: str, out: Path, **options: Any) -> None:
    run_prediction(Path(dir), points, out, options, HeadlessGis())
    note(f"Wrote {out}.")


def _mesh(domain: str, out: Path, **options: Any) -> None:
    write_mesh(domain, out, options, HeadlessGis())
    note(f"Wrote {out}.")


def _demo(out: Path) -> None:
    from ..pipeline.demo import run_demo  # only the demo needs scipy.ndimage, a slow import

    _list(run_demo(out, HeadlessGis()), out)


def _list(result: Result, out: Path) -> None:
    note(f"Wrote into {out}: {', '.join(file.path.name for file in result.files)}.")
