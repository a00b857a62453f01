"""Write engine/__init__.pyi, from which editors show the keywords: python scripts/write_stubs.py

Editors do not run code, so they cannot see the signatures that engine/api.py makes of the options.
"""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

from shorefield import engine

STUB = Path(__file__).resolve().parents[1] / "engine" / "__init__.pyi"

_HEAD = """\
# Written by scripts/write_stubs.py from the declarations of the options. Do not edit.

from collections.abc import Sequence
from typing import Any, Literal

from .api import Folder
from .arrays import Floats
from .pipeline.options import Source
"""


def stub() -> str:
    members = {name: getattr(engine, name) for name in sorted(engine.__all__)}
    made = {name: member for name, member in members.items() if hasattr(member, "__signature__")}
    imports = [
        f"from {member.__module__.removeprefix(engine.__name__)} import {name} as {name}\n"
        for name, member in members.items()
        if name not in made
    ]
    names = "".join(f'    "{name}",\n' for name in members)
    functions = map(_definition, made.values())
    return "\n".join([_HEAD + "".join(sorted(imports)), f"__all__ = [\n{names}]\n", *functions])


def _definition(function: Callable[..., Any]) -> str:
    signature, lines = inspect.signature(function), [f"def {function.__name__}("]
    for p in signature.parameters.values():
        if p.kind == p.KEYWORD_ONLY and "    *," not in lines:
            lines.append("    *,")
        default = "" if p.default is p.empty else f" = {p.default!r}"
        lines.append(f"    {p.name}: {p.annotation}{default},")
    text = textwrap.indent(f'"""{inspect.getdoc(function)}\n"""', "    ")
    return "\n".join([*lines, f") -> {signature.return_annotation}:", text, ""])


if __name__ == "__main__":
    STUB.write_text(stub(), encoding="utf-8")
