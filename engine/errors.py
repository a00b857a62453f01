"""The exceptions and warnings that callers may want to catch."""


class InputError(ValueError):
    """The data or an option is wrong. The message names the cause and the remedy."""


class Cancelled(Exception):
    """The user stopped the run."""


class ShorefieldWarning(UserWarning):
    """The run went on, but the user should know something about its result."""
