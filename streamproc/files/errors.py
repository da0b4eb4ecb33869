"""The error of a file as a whole. A bad row is no error: it becomes a dead letter."""


class SourceError(Exception):
    """The file cannot be read, for the reason in the message."""
