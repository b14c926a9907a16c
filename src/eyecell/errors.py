"""Expected failures. Each message is one line that names the cause; commands print it without a traceback."""

INTERRUPTED = "stopping on a signal"
"""The text that a node logs on Ctrl-C. Its exit status is 0, so only this shows that it did not finish normally."""


class EyecellError(Exception):
    """The base class of every error that a user can fix."""


class SettingsError(EyecellError):
    """A setting is unknown or its value is not allowed."""


class InputError(EyecellError):
    """A file or message is missing, unreadable or malformed."""


class OutputError(EyecellError):
    """Results cannot be written, or would replace earlier ones."""


class DeviceError(EyecellError):
    """An instrument is unreachable or broke its protocol."""


class SetupError(EyecellError):
    """Something that the live graph needs is not installed."""


class GraphError(EyecellError):
    """The live graph could not start or did not finish."""
