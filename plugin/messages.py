"""The engine's messages, which name the command line's flags, for readers who see a dialog."""

from __future__ import annotations

import re

from ..engine.errors import InputError
from ..engine.options import flag
from .parameters import Declared
from .resources import tr

FORESEEN = InputError, MemoryError, OSError  # failures that need no traceback


def explained(message: str, declared: Declared) -> str:
    """The message, and then what its flags are called here."""
    labels = {flag(name): tr(option.label) for name, (_, option) in declared.items()}
    labels |= {"--domain": tr("Domain"), "--out": tr("the output")}
    named = [name for name in dict.fromkeys(re.findall(r"--[a-z-]+", message)) if name in labels]
    glossary = ", ".join(tr("{} is '{}'").format(name, labels[name]) for name in named)
    return f"{message} {tr('(In QGIS, {}.)').format(glossary)}" if named else message


def failure(error: Exception, declared: Declared) -> str:
    if isinstance(error, MemoryError):
        return explained(
            tr("The memory ran out. Use fewer --nodes, or a shorter period."), declared
        )
    if isinstance(error, OSError):
        advice = tr("Check the disk and the folder's permissions, and that no layer uses the file.")
        return f"{error}. {advice}"
    return explained(str(error), declared)
