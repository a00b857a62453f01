"""The exceptions and warnings that callers may want to catch."""

from __future__ import annotations

import sys
from importlib import import_module
from typing import Any


class InputError(ValueError):
    """The data or an option is wrong. The message names the cause and the remedy."""


class UnknownKeyword(InputError, TypeError):
    """A call or a run has no option of that name."""


class MissingLibrary(InputError, ImportError):
    """An optional library is absent. The message has the command that installs it."""


class Cancelled(Exception):
    """The user stopped the run."""


class ShorefieldWarning(UserWarning):
    """The run went on, but the user should know something about its result."""


def optional_library(module: str, purpose: str, package: str | None = None) -> Any:
    """Import a module that only `purpose` needs. `package` is its name for pip, if that differs."""
    try:
        return import_module(module)
    except ImportError as error:
        name, python = module.partition(".")[0], "python" if sys.platform == "win32" else "python3"
        raise MissingLibrary(
            f"{purpose} needs {name}. Install it with: {python} -m pip install {package or name}"
        ) from error
