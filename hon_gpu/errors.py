"""The exceptions that the package raises on purpose."""


class HonError(Exception):
    """Base class of every error that hon_gpu raises on purpose."""


class InputError(HonError, ValueError):
    """A file, an argument or an option cannot be used. The message names the cause."""


class LimitError(HonError):
    """A size is past a documented limit."""
