"""The engine's messages, which name the command line's flags, for readers who see a dialog."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from ..engine.errors import InputError
from ..engine.options import Option, declared_options, flag
from ..engine.pipeline.methods import METHODS
from .resources import tr

Declared = Mapping[str, tuple[Any, Option]]  # the default and the description, by name

FORESEEN = InputError, MemoryError, OSError  # failures that need no traceback

_KNOWN = declared_options(group for method in METHODS.values() for group in method.options)
# A flag, and the next word or quotation, which may be an example of its value.
_FLAG = re.compile(
    r"""(?<![\w-])(--[a-z][a-z-]*)(?![\w-])(?:([ =])(?!--)("[^"]*"|'[^']*'|[^\s()]*[\w*]))?"""
)
_VALUE = re.compile(r"[\"'<%]|-?\.?\d|.*[=:]|(none|number|excel|unix|[dmy]{3}|year|date)$")


def explained(message: str, declared: Declared) -> str:
    """With each flag replaced by the label that it has here."""
    options = {flag(name): option for name, (_, option) in {**_KNOWN, **declared}.items()}
    labels = {name: tr(option.label) for name, option in options.items()}
    labels |= {"--domain": tr("Domain"), "--out": tr("Output")}

    def reworded(found: re.Match[str]) -> str:
        name, joint, word = found.groups()
        if name not in labels:
            return found[0]
        if word is None:
            return f"“{labels[name]}”"
        if (
            joint == "="
            or _VALUE.match(word)
            or (name in options and word in options[name].choices)
        ):
            bare = word[1:-1] if word[0] in "\"'" else word
            return tr("“{}” set to {}").format(labels[name], bare)
        return f"“{labels[name]}” {word}"

    return _FLAG.sub(reworded, message)


def failure(error: Exception, declared: Declared) -> str:
    if isinstance(error, MemoryError):
        return explained(
            tr("The memory ran out. Use fewer --nodes, or a shorter period."), declared
        )
    if isinstance(error, OSError):
        advice = tr("Check the disk and the folder's permissions, and that no layer uses the file.")
        return f"{error}. {advice}"
    return explained(str(error), declared)
